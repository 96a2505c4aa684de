"""A machine's reports about itself: link, control state, process state, login, alarms and terminal text."""

from datetime import datetime
from importlib.metadata import version
from typing import Any, Unpack, cast

from gateway.plant.equipment import alarms, equipment
from gateway.plant.equipment.events import AlarmCleared, AlarmDetails, EquipmentControl, StateDetails
from gateway.plant.staff import logins
from gateway.plugin import BadInput, State, Transaction, mark_message, normalize_key, once, quoted
from plugins.aii import reports
from plugins.aii.events import OperatorLogin, TerminalMessage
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
    return host | {"protocolVersion": txn.section(AiiSettings).protocol_version}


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
    provenance = context.provenance(_gap(report.pre_control_state, previous, state))
    txn.publish(context.code, EquipmentControl(context.code, state, previous or None, cast(StateDetails, provenance)))


def process_state(txn: Transaction, context: ReportContext, report: reports.ProcessStateChange) -> None:
    workspaces, number, now = context.machine.workspaces, report.workspace_no, report.cur_process_state
    known, said = workspaces.get(number, ProcessState()), report.pre_process_state or ProcessState()
    if not number:
        workspaces.clear()
    workspaces.pop("", None)
    workspaces[number] = now
    if len(workspaces) > MOST_WORKSPACES:
        raise BadInput(f"workspaceNo: {quoted(number)} is one more than the {MOST_WORKSPACES} that a machine may have")
    provenance = context.provenance(_gap(said.state, known.state, now.state))
    update_state(txn, context.machine, workspace=number, process_state=now.state, sub_state=now.sub_state, **provenance)


def state_of(process: ProcessState) -> State:
    if process.state == "RUN" and normalize_key(process.sub_state) in ("setup", "ready", "pause", "paused"):
        return "Waiting"
    return _STATES[process.state]


def update_state(txn: Transaction, machine: Machine, **details: Unpack[StateDetails]) -> None:
    """Work out the equipment's state from its workspaces."""
    workspaces = machine.workspaces.values()
    leading = min(workspaces, key=lambda each: _PRECEDENCE.index(state_of(each)), default=ProcessState("IDLE"))
    if machine.maintenance:
        leading = ProcessState("PM")
    equipment.set_state(txn, machine.code, state_of(leading), str(leading), **details)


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
        logged_in = report.login_state == "LOGIN"
        txn.publish(machine.code, OperatorLogin(machine.code, account, logged_in, context.provenance(warning)))


def terminal_text(txn: Transaction, context: ReportContext, report: reports.TerminalText) -> None:
    message = TerminalMessage(context.code, report.text_message, context.machine.operator, context.provenance())
    txn.publish(context.code, message)


def alarm(txn: Transaction, context: ReportContext, report: reports.Alarm) -> None:
    """Whether an alarm is active tells a repeat from news, so no marker is kept for each instance."""
    code, instance = report.alarm_id, report.alarm_instance_id
    details: AlarmDetails = {"severity": report.alarm_severity, "category": report.alarm_category}
    if report.alarm_state == "SET":
        details.update(cast(AlarmDetails, context.provenance()))
        del details["message_id"]
        if alarms.set_alarm(txn, context.code, code, report.alarm_text, instance, **details):
            _bound_alarms(txn, context.code)
        return
    instances = [instance] if instance else [each.instance for each in alarms.ALARMS.scan(txn, (context.code, code))]
    cleared = [alarms.clear_alarm(txn, context.code, code, each, **context.provenance()) for each in instances]

    def record_unmatched() -> None:
        if not any(cleared):
            details.update(cast(AlarmDetails, context.provenance("the alarm was not active")))
            txn.publish(context.code, AlarmCleared(context.code, code, report.alarm_text, details, instance))

    once(txn, context.code, mark_message(report), record_unmatched)


def _bound_alarms(txn: Transaction, code: str) -> None:
    """Some machines give every alarm a new instance and clear only the last."""
    active = list(alarms.ALARMS.scan(txn, code))
    if len(active) > MOST_ALARMS:
        oldest = min(active, key=lambda each: each.since)
        reason = f"the machine has more than {MOST_ALARMS} active alarms, and this was the oldest"
        alarms.clear_alarm(txn, code, oldest.code, oldest.instance, reason=reason)
