"""Sends the operator API's commands to a machine, and records each in the command log."""

from contextlib import suppress
from functools import partial
from typing import Any

from gateway.intake.redact import without_passwords
from gateway.plant.equipment.command_log import Command, CommandLog
from gateway.plant.equipment.events import CommandFields, Outcome
from gateway.plugin import (
    CommandRequest,
    Gateway,
    NoAnswer,
    NotFound,
    Offline,
    Refusal,
    StoreUnavailable,
    Table,
    Transaction,
    View,
    coerce,
    normalize_key,
    quoted,
)
from plugins.aii import codes, machines, requests
from plugins.aii.client import Client, UnreadableReply, new_id
from plugins.aii.link_monitor import LinkMonitor
from plugins.aii.requests import Request


class HostRequest(Command):
    """A request that the machine has not answered yet."""

    equipment: str
    command: str
    command_id: str
    by: str

    def key(self) -> str:
        return self.command_id

    def describe(self, view: View) -> CommandFields:
        return {"equipment": self.equipment, "command": self.command, "command_id": self.command_id, "by": self.by}


LOG = CommandLog(Table("aii.commands", HostRequest))  # by id
_OUTCOMES: dict[type[Refusal], Outcome] = {Offline: "not_sent", NoAnswer: "no_answer", UnreadableReply: "no_answer"}


def issue(txn: Transaction, command: HostRequest, request: Request) -> None:
    request.complete(txn, machines.get(txn, command.equipment))
    LOG.issue(txn, command, fields=without_passwords(request.wire()))


def settle_answered(txn: Transaction, command: HostRequest, request: Request, reply: dict[str, Any]) -> None:
    refusal_text = codes.refusal_text(reply)
    LOG.settle(txn, command, "refused" if refusal_text else "ok", refusal_text, reply=reply)
    if not refusal_text:
        machines.agree(txn, command.equipment, partial(request.accepted, reply=reply))


class Commander:
    """The command handler for the protocol `aii`."""

    def __init__(self, gateway: Gateway, client: Client, link_monitor: LinkMonitor) -> None:
        self._gateway, self._client, self._link_monitor = gateway, client, link_monitor

    async def send(self, asked: CommandRequest) -> dict[str, Any]:
        """Return the machine's reply, whether it agrees or not."""
        store, code = self._gateway.store, asked.equipment
        name, request = self._read(asked)
        command = HostRequest(code, name, new_id(), asked.by)
        request.message_id = request.message_id or command.command_id
        if request.urgent:
            store.apply_or_retry(partial(issue, command=command, request=request))
        else:
            await store.write(issue, command, request)
        try:
            if not (isinstance(request, requests.Establish) or machines.is_online(store.view(), code)):
                raise Offline(f"machine {quoted(code)} is offline; {name} was not sent, and is not queued")
            reply = await self._client.call(code, name, request.wire())
        except Refusal as error:
            outcome = _OUTCOMES.get(type(error), "refused")
            store.apply_or_retry(partial(LOG.settle, command=command, outcome=outcome, message=str(error)))
            raise
        else:
            store.apply_or_retry(partial(settle_answered, command=command, request=request, reply=reply))
            self._link_monitor.heard(code)
            return reply
        finally:
            with suppress(StoreUnavailable):  # what happened to the machine matters more, and the record will follow
                await store.write(lambda txn: None)

    def _read(self, asked: CommandRequest) -> tuple[str, Request]:
        if asked.channel is not None:
            raise Refusal(f"machine {quoted(asked.equipment)} has no channels; use commands/<messageName>")
        name = requests.NAMES.get(normalize_key(asked.name))
        if name is None:
            raise NotFound(f"a host sends no {quoted(asked.name)}; there are {', '.join(requests.REQUESTS)}")
        return name, coerce(asked.fields, requests.REQUESTS[name], self._gateway.settings.limits.identifier_chars)
