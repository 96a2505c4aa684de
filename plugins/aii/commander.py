"""Host requests from the operator API. Each is recorded before it is sent, and so is what came of it."""

from contextlib import suppress
from functools import partial
from typing import Any

from msgspec import Struct, structs

from gateway.app.commands import CommandRequest
from gateway.base.errors import NoAnswer, NotFound, Offline, Refusal, StoreUnavailable, quoted
from gateway.intake.coerce import coerce, normalize_key
from gateway.intake.redact import without_passwords
from gateway.plant.cycling.commands import Outcome
from gateway.plugin import Gateway, Table, Transaction
from plugins.aii import codes, machines, requests
from plugins.aii.client import Client, UnreadableReply, new_id
from plugins.aii.link_monitor import LinkMonitor
from plugins.aii.requests import Request


class Command(Struct):
    equipment: str
    command: str
    command_id: str
    by: str


_UNANSWERED = Table("aii.commands", Command)  # by id
_OUTCOMES: dict[type[Refusal], Outcome] = {Offline: "not_sent", NoAnswer: "no_answer", UnreadableReply: "no_answer"}


def issue(txn: Transaction, command: Command, request: Request) -> None:
    request.complete(txn, machines.get(txn, command.equipment))
    _UNANSWERED.put(txn, command.command_id, command)
    data = structs.asdict(command) | {"fields": without_passwords(request.wire())}
    txn.emit("command.issued", command.equipment, data)


def settle(txn: Transaction, command: Command, outcome: Outcome, message: str, **more: Any) -> None:
    _UNANSWERED.delete(txn, command.command_id)
    data = structs.asdict(command) | {"outcome": outcome, "message": message}
    txn.emit("command.settled", command.equipment, data | more)


def settle_answered(txn: Transaction, command: Command, request: Request, reply: dict[str, Any]) -> None:
    complaint = codes.refusal_text(reply)
    settle(txn, command, "refused" if complaint else "ok", complaint, reply=reply)
    if not complaint:
        machines.agree(txn, command.equipment, partial(request.accepted, reply=reply))


def settle_interrupted(txn: Transaction) -> None:
    for command in _UNANSWERED.scan(txn):
        settle(txn, command, "no_answer", "the gateway stopped before the answer came")


class Commander:
    def __init__(self, gateway: Gateway, client: Client, link_monitor: LinkMonitor) -> None:
        self._gateway, self._client, self._link_monitor = gateway, client, link_monitor

    async def send(self, asked: CommandRequest) -> dict[str, Any]:
        """Return the machine's reply, whether it agrees or not."""
        store, code = self._gateway.store, asked.equipment
        name, request = self._read(asked)
        command = Command(code, name, new_id(), asked.by)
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
            store.apply_or_retry(partial(settle, command=command, outcome=outcome, message=str(error)))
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
