"""The interfaces about the equipment itself: its link, state, alarms and key parts, and the people at it."""

from typing import cast

from msgspec import structs

from gateway.plant.equipment import equipment, locations, parameters
from gateway.plant.equipment.events import StateDetails
from gateway.plant.staff import logins, staff
from gateway.plant.supplies import parts
from gateway.plant.supplies.events import PartDetails
from gateway.plugin import (
    BadInput,
    Provenance,
    Refusal,
    Table,
    Transaction,
    View,
    clear_alarm,
    normalize_key,
    quoted,
    read_time,
    set_alarm,
)
from plugins.machine_integration import key_flags, messages, replies
from plugins.machine_integration.events import CardChecked, EquipmentMode
from plugins.machine_integration.interface import DecidedBy
from plugins.machine_integration.replies import Fields, warned
from plugins.machine_integration.settings import PROTOCOL, settings_of

NOBODY = "unlogin"
MODES = {"0": "online", "1": "tuning"}
MOM_PARAMETERS = Table("machine_integration.parameters", Fields)  # by equipment: the MOM's last answer to EqptRun


def is_nobody(request: messages.EqptRun) -> bool:
    return request.employee_no.lower() == NOBODY


def eqpt_run(txn: Transaction, request: messages.EqptRun, decided_by: DecidedBy) -> Fields:
    """The password has been checked by now."""
    code, mode = request.equipment_code, MODES.get(request.equipment_model)
    if decided_by is not DecidedBy.MOM:
        if mode is None:
            raise Refusal(f"EquipmentModel: expected 0 (online) or 1 (tuning), got {quoted(request.equipment_model)}")
        if mode == "tuning" and (is_nobody(request) or not staff.require_active(txn, request.employee_no).rank):
            raise Refusal(f"{quoted(request.employee_no)} may not use tuning mode; it needs an employee with a level")
    if is_nobody(request) or not request.employee_no:
        logins.log_out(txn, code)
    else:
        logins.log_in(txn, code, request.employee_no)
    mode = mode or request.equipment_model
    equipment.contact(txn, code, PROTOCOL, mode=mode)
    key_flags.parameters_fetched(txn, code)
    txn.publish(code, EquipmentMode(code, mode, request.provenance()))
    reply = (decided_by is DecidedBy.GATEWAY_FOR_MOM and MOM_PARAMETERS.get(txn, code)) or _parameters(txn, code)
    return reply | {"ParamRefreshFlag": mode == "online" and bool(reply["ParameterInfo"])}


def _parameters(view: View, code: str) -> Fields:
    given = parameters.for_equipment(view, code) or parameters.ParameterSet("")
    values = [
        replies.ParameterInfo(
            parameter_code=each.code,
            parameter_type=each.type,
            target_value=each.target,
            uom_code=each.unit,
            upper_control_limit=each.upper_control,
            lower_control_limit=each.lower_control,
            upper_specifications_limit=each.upper_spec,
            lower_specifications_limit=each.lower_spec,
            description=each.description,
            equipment_availability_flag="TRUE" if each.available else "FALSE",
        )
        for each in given.parameters
    ]
    return replies.EqptRunReply(
        product_desc=given.product,
        first_article_num=str(given.first_articles),
        debug_num=str(given.tuning_pieces),
        param_version=given.version,
        parameter_info=values,
    ).wire()


def eqpt_alive(txn: Transaction, request: messages.EqptAlive, decided_by: DecidedBy) -> Fields:
    return {"KeyFlag": key_flags.take_next(txn, request.equipment_code)}


def eqpt_status(txn: Transaction, request: messages.EqptStatus, decided_by: DecidedBy) -> Fields:
    word = request.status_code
    state = messages.STATES.get(word.lower()) or messages.STATES.get(normalize_key(word))
    if state is None:
        if decided_by is DecidedBy.MOM:
            return {}
        raise Refusal(f"StatusCode: expected Running, Waiting, Down, Maintenance or Alerting, got {quoted(word)}")
    details = cast(StateDetails, request.provenance()) | {
        "reason": request.reason_code,
        "description": request.description,
        "changed_at": None,
    }
    warnings = []
    if text := request.change_time:
        try:
            details["changed_at"] = read_time(text, txn.settings.zone(), "ChangeTime", txn.now).isoformat()
        except BadInput as fault:
            details["extra"] = {**details.get("extra", {}), "ChangeTime": text}
            warnings.append(str(fault))
    if location := request.location:
        locations.set_state(txn, request.equipment_code, location, state, word, details)
    else:
        equipment.set_state(txn, request.equipment_code, state, word, **details)
    return warned({}, warnings)


def eqpt_alert(txn: Transaction, request: messages.EqptAlert, decided_by: DecidedBy) -> Fields:
    for alert in request.alert_info:
        unknown = _unknown(request, alert)
        if alert.alert_reset == "1":
            set_alarm(txn, request.equipment_code, alert.alert_code, alert.alert_description, **unknown)
        else:
            clear_alarm(txn, request.equipment_code, alert.alert_code, **unknown)
    return {}


def part_upload(txn: Transaction, request: messages.PartUpload, decided_by: DecidedBy) -> Fields:
    code = request.equipment_code
    faults: list[str] = []
    warnings: list[str] = []
    mounted: list[messages.PartLife] = []
    for entry in request.part_info:
        part, (remaining, warning) = parts.get(txn, entry.part_no), entry.lives()
        warnings += entry.warnings
        found = parts.mounting_faults(txn, part, code, entry.location, settings_of(txn).mount)
        if found and decided_by is not DecidedBy.MOM:
            faults += found
            continue
        # The life that we hold came from the part's last removal. A machine that is given it anew cannot know it.
        if part.remaining_life is None or (remaining is not None and part.equipment == code):
            part.remaining_life = remaining
        elif remaining not in (None, part.remaining_life):
            warnings.append(f"part {quoted(part.number)} is on record with a life of {parts.life(part.remaining_life)}")
        part.warning_life = part.warning_life if warning is None else warning
        part.name = entry.part_name or part.name
        warnings.append(parts.mount(txn, part, code, entry.location, _part_provenance(request, entry)))
        lives = {"use_lifetime": parts.life(part.remaining_life), "warning_life": parts.life(part.warning_life)}
        mounted.append(structs.replace(entry, part_name=part.name, extra=None, **lives))
    if faults:
        raise Refusal("; ".join(faults))
    return warned(replies.PartUploadReply(part_info=mounted).wire(), warnings)


def part_download(txn: Transaction, request: messages.PartDownload, decided_by: DecidedBy) -> Fields:
    faults, warnings = [], []
    for entry in request.part_info:
        part, (remaining, _) = parts.get(txn, entry.part_no), entry.lives()
        warnings += entry.warnings
        if part.equipment != request.equipment_code:
            where = f"is on {quoted(part.equipment)}" if part.equipment else "is not mounted"
            if decided_by is DecidedBy.GATEWAY or (
                decided_by is DecidedBy.GATEWAY_FOR_MOM and parts.PARTS.has(txn, part.number)
            ):
                faults.append(f"part {quoted(part.number)} {where}")
                continue
            warnings.append(f"to the gateway's knowledge, part {quoted(part.number)} {where}")
        part.remaining_life = part.remaining_life if remaining is None else remaining
        parts.unmount(txn, part, _part_provenance(request, entry), request.equipment_code)
    if faults:
        raise Refusal("; ".join(faults))
    return warned({}, warnings)


def _part_provenance(request: messages.PartRequest, entry: messages.PartLife) -> PartDetails:
    return cast(PartDetails, request.provenance() | _unknown(request, entry))


def _unknown(request: messages.Request, entry: messages.Item) -> Provenance:
    """The unknown fields of a request and of one of its entries."""
    extra = (request.extra or {}) | (entry.extra or {})
    return {"extra": extra} if extra else {}


def ic_card_check(view: View, request: messages.ICCardCheck) -> Fields:
    member = staff.by_card(view, request.str_card_id)
    skills = [
        replies.SkillInfo(
            employee_skill_code=skill.code,
            employee_skill_description=skill.description or staff.LEVELS.get(skill.level, ""),
            employee_skilllevel=settings_of(view).skill_level.replace("{}", str(skill.level)),
        )
        for skill in member.qualifications
    ]
    person = replies.EmployeeInfo(employee_no=member.number, employee_skill_info=skills)
    return replies.ICCardCheckReply(employee_info=[person]).wire()


def record_card_check(txn: Transaction, request: messages.ICCardCheck, reply: Fields) -> None:
    """Publish the outcome, whoever decided it."""
    if not equipment.EQUIPMENT.has(txn, request.equipment_code):
        return
    people = reply.get("EmployeeInfo") or [{}]
    code, person = request.equipment_code, people[0].get("EmployeeNo")
    txn.publish(code, CardChecked(code, request.str_proc_name, reply["Success"], person, request.provenance()))
