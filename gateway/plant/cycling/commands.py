"""Commands to cycler channels: each is recorded before it is sent, and so is what came of it."""

from itertools import islice
from typing import Any, Literal

from msgspec import Struct

from gateway.plant.cycling import channels
from gateway.plant.cycling.runs import Run
from gateway.store.table import Table
from gateway.store.transaction import Transaction

Action = Literal["START", "STOP", "PAUSE", "RESUME"]
Outcome = Literal["ok", "refused", "no_answer", "not_sent"]
ANSWERABLE_S = 7 * 86400


class Command(Struct, omit_defaults=True):
    id: str  # later ones sort later
    equipment: str
    channel: int
    action: Action
    by: str
    issued: float
    run: Run | None = None  # for START
    data_path: str = ""
    overdue: bool = False


UNANSWERED = Table("commands", Command)  # by equipment and id


def issue(txn: Transaction, command: Command) -> None:
    for old in list(islice(UNANSWERED.scan(txn, command.equipment), 2)):
        if old.issued < txn.now - ANSWERABLE_S:
            UNANSWERED.delete(txn, (old.equipment, old.id))
    UNANSWERED.put(txn, (command.equipment, command.id), command)
    _announce(txn, "command.issued", command, {"data_path": command.data_path} if command.run else {})


def settle(txn: Transaction, code: str, command_id: str, outcome: Outcome, message: str) -> None:
    """Record an outcome. After `no_answer`, the cabinet's own answer still counts whenever it comes."""
    command = UNANSWERED.get(txn, (code, command_id))
    if command is None:
        return
    _announce(txn, "command.settled", command, {"outcome": outcome, "message": message, "late": command.overdue})
    if outcome == "no_answer":
        command.overdue = True
        UNANSWERED.put(txn, (code, command_id), command)
        return
    UNANSWERED.delete(txn, (code, command_id))
    if outcome == "ok" and command.run:
        channels.start_run(txn, code, command.channel, command.run)
    elif outcome == "ok" and command.action == "STOP":
        channels.stop_run(txn, code, command.channel)


def settle_interrupted(txn: Transaction) -> None:
    """Give an outcome to the commands that were waiting when the gateway stopped."""
    for command in UNANSWERED.scan(txn):
        if not command.overdue:
            settle(txn, command.equipment, command.id, "no_answer", "the gateway stopped before the answer came")


def _announce(txn: Transaction, kind: str, command: Command, more: dict[str, Any]) -> None:
    data = {"equipment": command.equipment, "channel": command.channel, "command": command.action}
    run = command.run or channels.get(txn, command.equipment, command.channel).bound()
    channels.announce(txn, kind, data | {"command_id": command.id, "by": command.by} | more, run)
