"""What each report does to the plant. A handler returns a remark for the reply's `description`."""

from collections.abc import Callable
from functools import partial
from typing import Any

from gateway.base.errors import quoted
from gateway.intake.coerce import normalize_key
from gateway.plant.equipment import alarms, equipment
from gateway.plant.equipment.alarms import ALARMS
from gateway.plant.equipment.equipment import State
from gateway.plant.history import append
from gateway.store import dedup
from gateway.store.transaction import Transaction
from gateway.web.device import mark_message
from plugins.inspection import verdicts
from plugins.inspection.messages import AlarmReport, InspectionResult, Report, StatusReport
from plugins.inspection.settings import InspectionSettings

PROTOCOL = "inspection"
CONTROL_STATES = {"manual": "Manual", "手动": "Manual", "auto": "Auto", "automatic": "Auto", "自动": "Auto"}
_OPERATING_WORDS: dict[State, tuple[str, ...]] = {
    "Running": ("operation", "运行"),
    "Waiting": ("pause", "暂停"),
    "Down": ("halt", "停止"),
    "Alerting": ("warn", "报警", "报警停机"),
}
OPERATING_STATES = {word: state for state, words in _OPERATING_WORDS.items() for word in words}
_STATUS_TYPES = {"controlstate": "control", "oprtationstate": "state", "operationstate": "state"}
ALARM_LEVELS = dict(
    enumerate(("notice", "anomaly", "process_pause", "manual_recovery", "safety_stop", "power_off", "maintenance"), 1)
)

Handler = Callable[[Transaction, Any, str], str]


def handle(txn: Transaction, handler: Handler, report: Report, at: str) -> str:
    """`at` is the report's own time, in ISO 8601."""
    details = {"line": report.line_code} if report.line_code else {}
    device = equipment.contact(txn, report.device_code, PROTOCOL, True, **details)
    if not device.name:
        equipment.define(txn, device.code, name=report.device_name)
    return handler(txn, report, at)


def result(txn: Transaction, report: InspectionResult, at: str) -> str:
    # Without an id, the time is all that tells a retest from a retry.
    mark = mark_message(report, "createon" if report.id else "")
    return dedup.once(txn, report.device_code, mark, partial(_record, txn, report, at))


def status(txn: Transaction, report: StatusReport, at: str) -> str:
    """The word itself says which state is meant, unless `status_type` names the other one."""
    code, word = report.device_code, normalize_key(report.status_code)
    topic = "control" if word in CONTROL_STATES else "state" if word in OPERATING_STATES else "other"
    fault = "is unknown"
    if topic != "other" and _STATUS_TYPES.get(normalize_key(report.status_type), topic) != topic:
        topic, fault = "other", f"does not belong to the status_type {quoted(report.status_type)}"
    if not dedup.is_repeated_state(txn, code, [topic], mark_message(report, "createon")):
        data = _common(report) | {"changed_at": at}
        if topic == "control":
            state, previous = CONTROL_STATES[word], equipment.require(txn, code).details.get("control_state")
            equipment.contact(txn, code, PROTOCOL, control_state=state)
            txn.emit("equipment.control", code, data | {"state": state, "previous": previous})
        elif topic == "state":
            del data["equipment"]
            equipment.set_state(txn, code, OPERATING_STATES[word], report.status_code, **data)
        else:
            txn.emit("inspection.status", code, data | {"type": report.status_type, "code": report.status_code})
    if topic == "other":
        return f"status_code {quoted(report.status_code)} {fault}; it was recorded, and changes no state"
    return ""


def alarm(txn: Transaction, report: AlarmReport, at: str) -> str:
    device, mark = report.device_code, mark_message(report, "createon")
    active = list(ALARMS.scan(txn, device))
    data = _common(report)
    del data["equipment"]
    if report.alarm_code == 0:
        ending = [each for each in active if each.instance == report.id and "level" in each.details]
        for each in ending:
            alarms.clear_alarm(txn, device, each.code, each.instance, cleared_at=at, **data)
        dedup.equals_previous_write(txn, device, mark)
        return "" if ending else f"no alarm with the id {quoted(report.id)} is active"
    code, remark = str(report.alarm_code), ""
    known = ALARMS.get(txn, (device, code, report.id))
    if known is None and len(active) >= txn.settings.section(InspectionSettings).active_alarms:
        oldest = min(active, key=lambda each: each.since)
        remark = f"too many active alarms (inspection.active_alarms), so the oldest, {quoted(oldest.code)}, was cleared"
        alarms.clear_alarm(txn, device, oldest.code, oldest.instance, reason=remark)
    name = ALARM_LEVELS.get(report.alarm_type) if isinstance(report.alarm_type, int) else None
    data |= {"level": report.alarm_type, "level_name": name, "advice": report.alarm_operation}
    # An active alarm keeps its first time. Saying it again therefore changes nothing, and needs no repeat marker.
    data["raised_at"] = known.details.get("raised_at", at) if known else at
    alarms.set_alarm(txn, device, code, report.alarm_message, report.id, **data)
    dedup.equals_previous_write(txn, device, mark)
    return remark


def _record(txn: Transaction, report: InspectionResult, at: str) -> str:
    data = _common(report) | {
        "serial": report.out_barcode,
        "passed": report.detection_result,
        "order": report.order_no,
        "measured_at": at,
        "device_time": report.createon.strip(),
        "station": report.seat_code,
        "scheme": report.detection_scheme,
        "check": report.detection_type,
        "product_type": report.product_type,
        "detail": report.detection_detail,
        "defect_code": report.error_code,
        "defect": report.error_message,
    }
    verdicts.register(txn, report)
    event = txn.emit("inspection.recorded", report.out_barcode, data)
    append(txn, event, [("cell", report.out_barcode), ("order", report.order_no)])
    if txn.settings.section(InspectionSettings).sets_cell_status:
        verdicts.judge(txn, report)
    return ""


def _common(report: Report) -> dict[str, Any]:
    data = {"equipment": report.device_code, "id": report.id, "line": report.line_code, "operator": report.createuser}
    return data | ({"extra": report.extra} if report.extra else {})
