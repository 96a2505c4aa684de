"""Commands to cycler channels, and the runs that they start and stop."""

from typing import Literal, Self

from msgspec import UNSET, structs

from gateway.plant.cycling import channels
from gateway.plant.cycling.runs import Run
from gateway.plant.equipment.command_log import Command, CommandLog
from gateway.plant.equipment.events import CommandFields, Outcome
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View

Action = Literal["START", "STOP", "PAUSE", "RESUME"]


ANSWERABLE_DAYS = 7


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

    def key(self) -> tuple[str, str]:
        return self.equipment, self.id

    def describe(self, view: View) -> CommandFields:
        fields = CommandFields(
            equipment=self.equipment, channel=self.channel, command=self.action, command_id=self.id, by=self.by
        )
        if run := self.run or channels.get(view, self.equipment, self.channel).bound():
            fields.update({"barcode": run.barcode, "process": run.process, "order": run.order})
        return fields

    def is_overdue(self) -> bool:
        return self.overdue

    def as_overdue(self) -> Self:
        return structs.replace(self, overdue=True)


UNANSWERED = Table("commands", ChannelCommand)  # by equipment and id
LOG = CommandLog(UNANSWERED)


def issue(txn: Transaction, command: ChannelCommand) -> None:
    LOG.issue(txn, command, command.data_path if command.run else UNSET)


def settle(txn: Transaction, code: str, command_id: str, outcome: Outcome, message: str) -> None:
    """Record an outcome, and start or stop the run. After `no_answer`, the cabinet's own answer still counts."""
    command = UNANSWERED.get(txn, (code, command_id))
    if command is None:
        return
    LOG.settle(txn, command, outcome, message)
    if outcome == "ok" and command.run:
        channels.start_run(txn, code, command.channel, command.run)
    elif outcome == "ok" and command.action == "STOP":
        channels.stop_run(txn, code, command.channel)
