"""A machine's reports about itself: link, control state, process state, login, alarms and terminal text."""

from datetime import datetime
from importlib.metadata import version
from typing import Any

from gateway.base.errors import BadInput, quoted
from gateway.intake.coerce import normalize_key
from gateway.plant.equipment import alarms, equipment
from gateway.plant.equipment.equipment import State
from gateway.plant.staff import logins
from gateway.plugin import Transaction
from gateway.store.dedup import once
from gateway.web.device import mark_message
from plugins.aii import reports
from plugins.aii.fields import ProcessState
from plugins.aii.machines import Machine, ReportContext
from plugins.aii.settings import AiiSettings

MOST_WORKSPACES = 256
MOST_ALARMS = 1000
_STATES: dict[str, State] = {"RUN": "Running", "IDLE": "Waiting", "DOWN": "Down", "PM": "Maintenance"}
_PRECEDENCE = ("Running", "Down", "Maintenance", "Waiting")  # of workspaces, for the machine's own state


def introduce(machine: Machine, said: reports.Establish) -> None:
    """Take over what a machine says of itself when a link opens."""
    machine.model = said.equipment_model_name or machine.model
    machine.software_version = said.software_version or machine.software_version
    machine.protocol_version = said.protocol_version or machine.protocol_version
    if said.service_addr and said.service_addr.port:
        machine.port = said.service_addr.port


def establish(txn: Transaction, context: ReportContext, report: reports.Establish) -> dict[str, Any]:
    introduce(context.machine, report)
    context.machine.link = "open"
    host = {"equipmentModelName": "mom-gateway", "softwareVersion": version("mom-gateway")}
    return host | {"protocolVersion": txn.settings.section(AiiSettings).protocol_version}


def communication_state(txn: Transaction, context: ReportContext, report: reports.CommunicationState) -> None:
    introduce(context.machine, report)
    context.machine.link = "open" if report.communication_state == "COMMUNICATING" else "closed"


def heartbeat(txn: Transaction, context: ReportContext, report: reports.Report) -> None:
    """To have been heard is all."""


def date_and_time(txn: Transaction, context: ReportContext, report: reports.Report) -> dict[str, Any]:
    """Machines parse 17 digits, though the standard's times have 16."""
    return {"time": f"{datetime.fromtimestamp(txn.now, txn.settings.zone()):%Y%m%d%H%M%S%f}"[:17]}


def _gap(said: str, known: str, now: str) -> str:
    if said and known and normalize_key(known) not in (normalize_key(said), normalize_key(now)):
        return f"it came from {said}, and was last heard in {known}"
    return ""


def control_state(txn: Transaction, context: ReportContext, report: reports.ControlState) -> None:
    previous, state = context.machine.control_state, report.cur_control_state
    context.machine.control_state = state
    data = {"state": state, "previous": previous or None}
    context.emit("equipment.control", data, _gap(report.pre_control_state, previous, state))


def process_state(txn: Transaction, context: ReportContext, report: reports.ProcessStateChange) -> None:
    workspaces, number, now = context.machine.workspaces, report.workspace_no, report.cur_process_state
    known, said = workspaces.get(number, ProcessState()), report.pre_process_state or ProcessState()
    if not number:
        workspaces.clear()
    workspaces.pop("", None)
    workspaces[number] = now
    if len(workspaces) > MOST_WORKSPACES:
        raise BadInput(f"workspaceNo: {quoted(number)} is one more than the {MOST_WORKSPACES} that a machine may have")
    data = {"workspace": number, "process_state": now.state, "sub_state": now.sub_state}
    settle_state(txn, context.machine, **data, **context.notes(_gap(said.state, known.state, now.state)))


def state_of(process: ProcessState) -> State:
    if process.state == "RUN" and normalize_key(process.sub_state) in ("setup", "ready", "pause", "paused"):
        return "Waiting"
    return _STATES[process.state]


def settle_state(txn: Transaction, machine: Machine, **more: Any) -> None:
    """Work out the equipment's state from its workspaces."""
    workspaces = machine.workspaces.values()
    leading = min(workspaces, key=lambda each: _PRECEDENCE.index(state_of(each)), default=ProcessState("IDLE"))
    if machine.maintenance:
        leading = ProcessState("PM")
    equipment.set_state(txn, machine.code, state_of(leading), str(leading), **more)


def login(txn: Transaction, context: ReportContext, report: reports.Login) -> None:
    machine, account, warning = context.machine, report.operator_account, ""
    if report.login_state == "LOGIN":
        machine.operator = account
        logins.log_in(txn, machine.code, account)
    elif account in ("", machine.operator):
        account, machine.operator = machine.operator, ""
        logins.log_out(txn, machine.code)
    else:
        warning = "that operator was not logged in"
    if account:  # machines log nobody out before their first login
        context.emit("operator.login", {"operator": account, "logged_in": report.login_state == "LOGIN"}, warning)


def terminal_text(txn: Transaction, context: ReportContext, report: reports.TerminalText) -> None:
    context.emit("equipment.message", {"text": report.text_message, "operator": context.machine.operator})


def alarm(txn: Transaction, context: ReportContext, report: reports.Alarm) -> None:
    """Whether an alarm is active tells a repeat from news, so no marker is kept for each instance."""
    code, instance = report.alarm_id, report.alarm_instance_id
    details = {"severity": report.alarm_severity, "category": report.alarm_category}
    if report.alarm_state == "SET":
        more = {name: value for name, value in context.notes().items() if name != "message_id"}
        if alarms.set_alarm(txn, context.code, code, report.alarm_text, instance, **details, **more):
            _bound_alarms(txn, context.code)
        return
    instances = [instance] if instance else [each.instance for each in alarms.ALARMS.scan(txn, (context.code, code))]
    cleared = [alarms.clear_alarm(txn, context.code, code, each, **context.notes()) for each in instances]

    def note_stray() -> None:
        if not any(cleared):
            data = {"code": code, "text": report.alarm_text, "instance": instance} | details
            context.emit("alarm.cleared", data, "the alarm was not active")

    once(txn, context.code, mark_message(report), note_stray)


def _bound_alarms(txn: Transaction, code: str) -> None:
    """Some machines give every alarm a new instance and clear only the last."""
    active = list(alarms.ALARMS.scan(txn, code))
    if len(active) > MOST_ALARMS:
        oldest = min(active, key=lambda each: each.since)
        reason = f"the machine has more than {MOST_ALARMS} active alarms, and this was the oldest"
        alarms.clear_alarm(txn, code, oldest.code, oldest.instance, reason=reason)
