"""A machine's reports about itself: link, control state, process state, login, alarms and terminal text."""

from datetime import datetime
from importlib.metadata import version
from typing import Any

from gateway.base.errors import BadInput, quoted
from gateway.intake.coerce import fold
from gateway.plant.equipment import alarms, equipment
from gateway.plant.equipment.equipment import State
from gateway.plant.staff import logins
from gateway.plugin import Transaction
from gateway.store.dedup import once
from gateway.web.device import mark_message
from plugins.aii import reports
from plugins.aii.fields import ProcessState
from plugins.aii.machines import Machine, Source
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


def establish(txn: Transaction, source: Source, report: reports.Establish) -> dict[str, Any]:
    introduce(source.machine, report)
    source.machine.link = "open"
    host = {"equipmentModelName": "mom-gateway", "softwareVersion": version("mom-gateway")}
    return host | {"protocolVersion": txn.settings.section(AiiSettings).protocol_version}


def communication_state(txn: Transaction, source: Source, report: reports.CommunicationState) -> None:
    introduce(source.machine, report)
    source.machine.link = "open" if report.communication_state == "COMMUNICATING" else "closed"


def heartbeat(txn: Transaction, source: Source, report: reports.Report) -> None:
    """To have been heard is all."""


def date_and_time(txn: Transaction, source: Source, report: reports.Report) -> dict[str, Any]:
    """Machines parse 17 digits, though the standard's times have 16."""
    return {"time": f"{datetime.fromtimestamp(txn.now, txn.settings.zone()):%Y%m%d%H%M%S%f}"[:17]}


def _gap(said: str, known: str, now: str) -> str:
    if said and known and fold(known) not in (fold(said), fold(now)):
        return f"it came from {said}, and was last heard in {known}"
    return ""


def control_state(txn: Transaction, source: Source, report: reports.ControlState) -> None:
    previous, state = source.machine.control_state, report.cur_control_state
    source.machine.control_state = state
    data = {"state": state, "previous": previous or None}
    source.emit("equipment.control", data, _gap(report.pre_control_state, previous, state))


def process_state(txn: Transaction, source: Source, report: reports.ProcessStateChange) -> None:
    workspaces, number, now = source.machine.workspaces, report.workspace_no, report.cur_process_state
    known, said = workspaces.get(number, ProcessState()), report.pre_process_state or ProcessState()
    if not number:
        workspaces.clear()
    workspaces.pop("", None)
    workspaces[number] = now
    if len(workspaces) > MOST_WORKSPACES:
        raise BadInput(f"workspaceNo: {quoted(number)} is one more than the {MOST_WORKSPACES} that a machine may have")
    data = {"workspace": number, "process_state": now.state, "sub_state": now.sub_state}
    settle_state(txn, source.machine, **data, **source.notes(_gap(said.state, known.state, now.state)))


def state_of(process: ProcessState) -> State:
    if process.state == "RUN" and fold(process.sub_state) in ("setup", "ready", "pause", "paused"):
        return "Waiting"
    return _STATES[process.state]


def settle_state(txn: Transaction, machine: Machine, **more: Any) -> None:
    """Work out the equipment's state from its workspaces."""
    workspaces = machine.workspaces.values()
    leading = min(workspaces, key=lambda each: _PRECEDENCE.index(state_of(each)), default=ProcessState("IDLE"))
    if machine.maintenance:
        leading = ProcessState("PM")
    equipment.set_state(txn, machine.code, state_of(leading), str(leading), **more)


def login(txn: Transaction, source: Source, report: reports.Login) -> None:
    machine, account, surprise = source.machine, report.operator_account, ""
    if report.login_state == "LOGIN":
        machine.operator = account
        logins.log_in(txn, machine.code, account)
    elif account in ("", machine.operator):
        account, machine.operator = machine.operator, ""
        logins.log_out(txn, machine.code)
    else:
        surprise = "that operator was not logged in"
    if account:  # machines log nobody out before their first login
        source.emit("operator.login", {"operator": account, "logged_in": report.login_state == "LOGIN"}, surprise)


def terminal_text(txn: Transaction, source: Source, report: reports.TerminalText) -> None:
    source.emit("equipment.message", {"text": report.text_message, "operator": source.machine.operator})


def alarm(txn: Transaction, source: Source, report: reports.Alarm) -> None:
    """Whether an alarm is active tells a repeat from news, so no marker is kept for each instance."""
    code, instance = report.alarm_id, report.alarm_instance_id
    details = {"severity": report.alarm_severity, "category": report.alarm_category}
    if report.alarm_state == "SET":
        more = {name: value for name, value in source.notes().items() if name != "message_id"}
        if alarms.set_alarm(txn, source.code, code, report.alarm_text, instance, **details, **more):
            _bound_alarms(txn, source.code)
        return
    instances = [instance] if instance else [each.instance for each in alarms.ALARMS.scan(txn, (source.code, code))]
    cleared = [alarms.clear_alarm(txn, source.code, code, each, **source.notes()) for each in instances]

    def note_stray() -> None:
        if not any(cleared):
            data = {"code": code, "text": report.alarm_text, "instance": instance} | details
            source.emit("alarm.cleared", data, "the alarm was not active")

    once(txn, source.code, mark_message(report), note_stray)


def _bound_alarms(txn: Transaction, code: str) -> None:
    """Some machines give every alarm a new instance and clear only the last."""
    active = list(alarms.ALARMS.scan(txn, code))
    if len(active) > MOST_ALARMS:
        oldest = min(active, key=lambda each: each.since)
        reason = f"the machine has more than {MOST_ALARMS} active alarms, and this was the oldest"
        alarms.clear_alarm(txn, code, oldest.code, oldest.instance, reason=reason)
