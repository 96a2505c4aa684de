"""The audit of commands to equipment: each is recorded before it is sent, and so is its outcome."""

from typing import Any, Generic, Self, TypeVar

from msgspec import UNSET, Struct, UnsetType

from gateway.plant import history
from gateway.plant.equipment.events import CommandFields, CommandIssued, CommandSettled, Outcome
from gateway.store.encoding import Key
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View


class Command(Struct):
    """The base of a stored command that has no answer yet."""

    def key(self) -> Key:
        """Its key in the log's table."""
        raise NotImplementedError

    def describe(self, view: View) -> CommandFields:
        """How its events name it. With a `barcode`, they go into that cell's history."""
        raise NotImplementedError

    def is_overdue(self) -> bool | UnsetType:
        """Whether it has been settled as `no_answer` already. `UNSET` where no answer can come late."""
        return UNSET

    def as_overdue(self) -> Self | None:
        """The record to keep after `no_answer`, if a late answer still counts."""
        return None


C = TypeVar("C", bound=Command)


class CommandLog(Generic[C]):
    """The unanswered commands of one kind."""

    def __init__(self, table: Table[C]) -> None:
        self.table = table

    def issue(
        self,
        txn: Transaction,
        command: C,
        data_path: str | UnsetType = UNSET,
        fields: dict[str, Any] | UnsetType = UNSET,
    ) -> None:
        """Record a command. Send it only once this is on disk."""
        self.table.put(txn, command.key(), command)
        _publish(txn, CommandIssued(**command.describe(txn), data_path=data_path, fields=fields))

    def settle(
        self, txn: Transaction, command: C, outcome: Outcome, message: str, reply: dict[str, Any] | UnsetType = UNSET
    ) -> None:
        """Record a command's outcome."""
        late = command.is_overdue()
        _publish(txn, CommandSettled(**command.describe(txn), outcome=outcome, message=message, late=late, reply=reply))
        if outcome == "no_answer" and (overdue := command.as_overdue()):
            self.table.put(txn, command.key(), overdue)
        else:
            self.table.delete(txn, command.key())

    def settle_interrupted(self, txn: Transaction) -> None:
        """Give an outcome to the commands that were waiting when the gateway stopped."""
        for command in self.table.scan(txn):
            if command.is_overdue() is not True:
                self.settle(txn, command, "no_answer", "the gateway stopped before the answer came")


def _publish(txn: Transaction, data: CommandIssued | CommandSettled) -> None:
    history.publish(txn, data.equipment, data, [("cell", data.barcode or "")])
