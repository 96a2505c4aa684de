"""Sends commands to cabinets, and waits for their answers.

A command goes out once, on the connection that was there when it was asked for, or not at all: a START
that arrives late may meet another cell.
"""

from functools import partial
from typing import Any

from twisted.internet.defer import Deferred, TimeoutError

from gateway.plant.cycling import commands
from gateway.plant.cycling.channels import label
from gateway.plant.cycling.commands import ChannelCommand, Job, Target
from gateway.plant.cycling.runs import Run
from gateway.plant.equipment.events import CommandIssued, Outcome
from gateway.plugin import (
    BadInput,
    CommandRequest,
    Gateway,
    Identifier,
    NoAnswer,
    NotFound,
    Offline,
    Refusal,
    StoreUnavailable,
    coerce,
    quoted,
)
from plugins.tpt.cabinets import CabinetLink, Cabinets
from plugins.tpt.messages import CommandAck
from plugins.tpt.replies import MessageBuilder
from plugins.tpt.settings import TptSettings

_SAFETY_COMMANDS = ("STOP", "PAUSE")
_COMMIT_TIMEOUT_S = 1


class StartParameters(Job, kw_only=True):
    """The body of a START."""

    barcode: Identifier


class Commander:
    """The command handler for the protocol `tpt`."""

    def __init__(self, gateway: Gateway, cabinets: Cabinets) -> None:
        self._gateway, self._cabinets, self._builder = gateway, cabinets, MessageBuilder(gateway)
        self._timeout_s = gateway.section(TptSettings).command_timeout_s
        self._waiting: dict[tuple[str, str], Deferred[CommandAck]] = {}

    async def send(self, asked: CommandRequest) -> dict[str, Any]:
        if asked.channel is None:
            return self._ask_for_status(asked)
        command, fields = self._prepare(asked, asked.channel)
        connection = self._connection(asked.equipment)
        warnings = await self._record(command)
        try:
            if self._connection(asked.equipment) is not connection and command.action not in _SAFETY_COMMANDS:
                raise Offline(f"cabinet {quoted(asked.equipment)} reconnected before the command was sent")
        except Offline as offline:
            self._settle(command.equipment, command.id, "not_sent", str(offline))
            raise
        answer = await self._exchange(command, fields)
        if answer.ack.upper() != "OK":
            raise Refusal(answer.message or "the cabinet refused the command, and gave no reason")
        return {"ack": "OK", "message": answer.message, "command_id": command.id, "warnings": warnings}

    def answered(self, name: str, answer: CommandAck) -> None:
        """Record an answer, however late. One that matches no command is left to the traffic log."""
        if answer.ack.upper() not in ("OK", "NG"):
            raise BadInput(f"ack: expected OK or NG, got {quoted(answer.ack)}")
        command_id = answer.reply_to.upper()
        self._settle(name, command_id, "ok" if answer.ack.upper() == "OK" else "refused", answer.message)
        if waiting := self._waiting.pop((name, command_id), None):
            waiting.callback(answer)

    def _prepare(self, asked: CommandRequest, channel: int) -> tuple[ChannelCommand, dict[str, str]]:
        action: Any = asked.name
        now = self._gateway.runtime.now()
        command = ChannelCommand(self._builder.command_id(), asked.equipment, channel, action, asked.by, now)
        fields = {"channel": label(channel)}
        if action == "START":
            parameters = coerce(asked.fields, StartParameters, self._gateway.settings.limits.identifier_chars)
            if self._cabinets.in_conflict(asked.equipment):
                raise Refusal(f"two cabinets link as {quoted(asked.equipment)}; rename one before starting cells")
            command.run = Run(parameters.barcode, parameters.process, parameters.order)
            command.data_path = parameters.data_path
            command.reason = parameters.reason.strip() if parameters.force else ""
            fields |= {"barcode": parameters.barcode, "process": parameters.process, "data_path": parameters.data_path}
        else:
            named = {name: value for name, value in asked.fields.items() if value not in (None, "")}
            target = coerce(named, Target, self._gateway.settings.limits.identifier_chars)
            commands.check_target(self._gateway.view(), asked.equipment, channel, target)
        return command, fields

    async def _record(self, command: ChannelCommand) -> list[str]:
        """Store the command, and return the warnings about its cell."""
        store = self._gateway.store
        if command.action in _SAFETY_COMMANDS:
            store.apply_or_retry(partial(commands.issue, command=command))
            await self._wait_for_commit()
            return []
        began = self._gateway.runtime.monotonic()
        warnings = await store.write(commands.issue, command)
        if self._gateway.runtime.monotonic() - began > self._timeout_s:
            self._settle(command.equipment, command.id, "not_sent", "the store was too slow")
            raise StoreUnavailable("the store took too long to record the command, so it was not sent")
        return warnings

    async def _exchange(self, command: ChannelCommand, fields: dict[str, str]) -> CommandAck:
        name = command.equipment
        waiting = self._waiting[name, command.id] = Deferred()
        self._connection(name).send(self._builder.command(command.action, name, command.id, **fields))
        try:
            answer: CommandAck = await waiting.addTimeout(self._timeout_s, self._gateway.runtime.reactor)
        except TimeoutError:
            del self._waiting[name, command.id]
            cause = f"cabinet {quoted(name)} did not answer within {self._timeout_s:g} s; it may still obey"
            self._settle(name, command.id, "no_answer", cause)
            await self._wait_for_commit()
            raise NoAnswer(cause) from None
        if command.action in _SAFETY_COMMANDS:
            await self._wait_for_commit()
        elif self._gateway.store.has_deferred or await self._wait_for_commit(self._timeout_s) is not None:
            raise StoreUnavailable(
                f"the cabinet answered {answer.ack}, and the store cannot record that yet; do not send it again"
            )
        return answer

    def _wait_for_commit(self, patience_s: float = _COMMIT_TIMEOUT_S) -> Deferred[object]:
        """Wait for the commit in hand, but not for long. The result is None if it succeeded."""
        stored: Deferred[object] = Deferred(lambda _: None)
        self._gateway.store.after_commit(lambda error: None if stored.called else stored.callback(error))
        return stored.addTimeout(patience_s, self._gateway.runtime.reactor, lambda *_: "timeout")

    def _ask_for_status(self, asked: CommandRequest) -> dict[str, Any]:
        if asked.name.upper() != "RSP_STATUS":
            raise NotFound(f"a cabinet has no command {quoted(asked.name)}; there is RSP_STATUS, and channels/…")
        connection, command_id = self._connection(asked.equipment), self._builder.command_id()
        issued = CommandIssued(equipment=asked.equipment, command="RSP_STATUS", command_id=command_id, by=asked.by)
        self._gateway.store.apply_or_retry(lambda txn: txn.publish(asked.equipment, issued))
        connection.send(self._builder.command("RSP_STATUS", asked.equipment, command_id))
        return {"sent": True, "command_id": command_id}

    def _connection(self, name: str) -> CabinetLink:
        connection = self._cabinets.connections.get(name)
        if connection is None or not connection.online:
            raise Offline(f"cabinet {quoted(name)} is offline; the command was not sent, and is not queued")
        return connection

    def _settle(self, name: str, command_id: str, outcome: Outcome, message: str) -> None:
        self._gateway.store.apply_or_retry(lambda txn: commands.settle(txn, name, command_id, outcome, message))
