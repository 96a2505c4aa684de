"""Commands to cycler channels, and the runs that they start and stop."""

from itertools import islice
from typing import Literal, Self

from msgspec import UNSET, Struct, structs

from gateway.base.errors import Refusal, quoted
from gateway.intake.coerce import Identifier
from gateway.plant.cycling import admission, channels
from gateway.plant.cycling.runs import Run
from gateway.plant.equipment.command_log import Command, CommandLog
from gateway.plant.equipment.events import CommandFields, Outcome
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View

Action = Literal["START", "STOP", "PAUSE", "RESUME"]

ANSWERABLE_DAYS = 7
_RECENT_COMMANDS = 256  # of one cabinet: those that are looked through for a START that is on its way


class Job(Struct):
    """The test that a START asks for."""

    process: Identifier
    data_path: str
    order: Identifier = ""
    force: bool = False  # start a cell that would be refused
    reason: str = ""

    def __post_init__(self) -> None:
        if not self.data_path.isprintable():
            raise ValueError("data_path holds a control character; in JSON, write each backslash twice")
        if self.force and not self.reason.strip():
            raise ValueError("force needs a reason")


class Target(Struct):
    """The run that a STOP, PAUSE or RESUME is meant for. With neither field, it is meant for any."""

    barcode: Identifier = ""
    by_hand: bool = False  # a run without a barcode


class ChannelCommand(Command, omit_defaults=True):
    """A START, STOP, PAUSE or RESUME that the cabinet has not answered yet."""

    id: str  # later ones sort later
    equipment: str
    channel: int
    action: Action
    by: str
    issued: float
    run: Run | None = None  # for START
    data_path: str = ""
    overdue: bool = False
    reason: str = ""  # why a START was forced

    def key(self) -> tuple[str, str]:
        return self.equipment, self.id

    def describe(self, view: View) -> CommandFields:
        fields = CommandFields(
            equipment=self.equipment, channel=self.channel, command=self.action, command_id=self.id, by=self.by
        )
        if run := self.run or channels.get(view, self.equipment, self.channel).bound():
            fields.update({"barcode": run.barcode, "process": run.process, "order": run.order})
        if self.run and self.run.forced:
            fields["forced"] = self.reason
        return fields

    def is_overdue(self) -> bool:
        return self.overdue

    def as_overdue(self) -> Self:
        return structs.replace(self, overdue=True)


UNANSWERED = Table("commands", ChannelCommand)  # by equipment and id
LOG = CommandLog(UNANSWERED)


def issue(txn: Transaction, command: ChannelCommand) -> list[str]:
    """Record a command, and return the warnings. The START of a cell that may not be started is refused."""
    run, warnings = command.run, []
    if run:
        warnings = admission.admit(txn, command.equipment, command.channel, run, force=bool(command.reason))
    LOG.issue(txn, command, command.data_path if run else UNSET)
    return warnings


def check_target(view: View, code: str, number: int, target: Target) -> None:
    """Refuse a command that is meant for a run which has given way to another."""
    if not (target.barcode or target.by_hand):
        return
    channel, name = channels.get(view, code, number), f"{channels.label(number)} of {quoted(code)}"
    recent = islice(UNANSWERED.scan(view, code, reverse=True), _RECENT_COMMANDS)
    start = next((each for each in recent if each.channel == number and each.run), None)
    if start and start.run and start.run.barcode == target.barcode:
        return
    run = start.run if start and not start.overdue else channel.bound()
    meant = quoted(target.barcode) if target.barcode else "a run begun by hand"
    if run and run.barcode != target.barcode:
        raise Refusal(f"{name} holds {quoted(run.barcode)}, not {meant}; the command was not sent")
    if run is None and target.barcode and channel.is_busy():
        raise Refusal(f"{name} holds a run begun by hand, not {meant}; the command was not sent")


def settle(txn: Transaction, code: str, command_id: str, outcome: Outcome, message: str) -> None:
    """Record an outcome, and start or stop the run. After `no_answer`, the cabinet's own answer still counts."""
    command = UNANSWERED.get(txn, (code, command_id))
    if command is None:
        return
    LOG.settle(txn, command, outcome, message)
    if outcome == "ok" and command.run:
        channels.start_run(txn, code, command.channel, command.run, command.issued)
        admission.note_start(txn, code, command.run)
    elif outcome == "ok" and command.action == "STOP":
        channels.stop_run(txn, code, command.channel)
