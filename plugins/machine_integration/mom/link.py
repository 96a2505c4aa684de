"""The connection to one MOM: the queue's sender, and the live calls beside it."""

import re
from collections.abc import Coroutine, Sequence
from dataclasses import replace
from typing import Any
from uuid import uuid4

from twisted.internet.defer import CancelledError, Deferred

from gateway.base.runtime import cancel
from gateway.delivery.sender import DeliveryPolicy
from gateway.intake.json_reader import ascii_json
from gateway.intake.redact import MASK, without_passwords
from gateway.plugin import (
    BadInput,
    Event,
    Gateway,
    HttpDestination,
    HttpReply,
    Rejected,
    Sender,
    Transaction,
    Unavailable,
    coerce,
    normalize_key,
    quoted,
)
from plugins.machine_integration.equipment_handlers import NOBODY
from plugins.machine_integration.interface import Interface, Kind
from plugins.machine_integration.messages import Request
from plugins.machine_integration.mom import outbox, refusals
from plugins.machine_integration.mom.settings import MomSettings
from plugins.machine_integration.mom.translation import Translator
from plugins.machine_integration.replies import SUCCEEDED, Fields, Reply
from plugins.machine_integration.settings import BASE

_JSON = {"Content-Type": "application/json; charset=utf-8", "Accept": "application/json"}
_DOWN_FOR_S = 15  # unless there is news, which heartbeats bring as long as any equipment is online
_CATCH_UP_S, _CATCH_UP_STEP_S = 0.3, 0.01
_SHORT_PASSWORD_CHARS = 6


class Mom(Sender):
    """The sender for a MOM, which also makes live calls. Both show whether the MOM is down."""

    def __init__(self, gateway: Gateway, settings: MomSettings) -> None:
        self.name, self.settings, self.closed = settings.name, settings, False
        self.asking = 0  # live questions that await their answers
        self._gateway, self._runtime = gateway, gateway.runtime
        self._http = HttpDestination(settings, gateway.runtime)
        self._base = settings.url.rstrip("/") + BASE
        self._asked = {name.lower() for name in settings.ask}
        self._translator = Translator(gateway)
        self._down_until = 0.0
        self._calls: set[Deferred[HttpReply]] = set()

    @property
    def down(self) -> bool:
        return self.closed or self._runtime.monotonic() < self._down_until

    def decides(self, interface: Interface) -> bool:
        """Whether the MOM is asked about requests of this interface."""
        return interface.kind is Kind.LOGIN or interface.name.lower() in self._asked

    def must_decide(self, interface: Interface) -> bool:
        """Whether they are refused while it is down."""
        return self.settings.when_down == "refuse" and interface.name.lower() in self._asked

    def adjust(self, policy: DeliveryPolicy) -> DeliveryPolicy:
        return replace(policy, types=outbox.TYPES)

    async def send(self, events: Sequence[Event]) -> None:
        for delivered, event in enumerate(events):
            request = self._translator.request(event, self.name)
            try:
                if request:
                    await self._deliver(*request)
            except (Unavailable, Rejected) as trouble:
                trouble.delivered = delivered
                raise

    def parked(self, txn: Transaction, event: Event, reason: str) -> None:
        refusals.raise_alarm(txn, self.name, event, reason)

    async def close(self) -> None:
        self.closed = True
        for call in list(self._calls):
            call.cancel()
        await self._http.close()

    async def ask(self, interface: Interface, request: Request, password: str) -> tuple[Reply, int]:
        """The MOM's verdict and how far it had got in the queue, or `Unavailable` with the reason why there is none."""
        deadline = self._runtime.monotonic() + self.settings.ask_timeout_s
        position = await self._catch_up(interface, request)
        body = self._translator.completed(request.wire(), uuid4().hex, self._runtime.now())
        if password or interface.kind is Kind.LOGIN:
            body["Password"] = password
        self.asking += 1
        try:
            fields = await self.call(interface.name, body, password, deadline - self._runtime.monotonic())
        finally:
            self.asking -= 1
        # PartUpload is documented with an answer that has the parts and no verdict.
        if not _has(fields, "success", "partinfo"):
            raise Unavailable("the MOM's answer has no Success")
        return _verdict(fields, interface.reply), position

    async def call(
        self, name: str, body: Fields, password: str = "", timeout_s: float | None = None, probe: bool = False
    ) -> Fields:
        """One live call. Only a `probe` waits for a MOM that is known to be down."""
        if self.closed or (self.down and not probe):
            raise Unavailable("the MOM is down")
        timeout_s = max(timeout_s or self.settings.ask_timeout_s, _CATCH_UP_STEP_S)
        answer = await self._within(timeout_s, self._post(name, body))
        if not 200 <= answer.status < 300:  # its body may quote the request, password and all
            raise Unavailable(f"the MOM answered HTTP {answer.status}")
        fields: Fields = without_passwords(self._read(answer))
        if not _has(fields, "success") and (fault := answer.fault()):
            raise Unavailable(f"the MOM answered HTTP {answer.status}, but {fault.cause}")
        for key, value in fields.items():
            if password not in ("", NOBODY) and isinstance(value, str) and key.lower().endswith("message"):
                fields[key] = _masked(value, password)
        return fields

    async def _catch_up(self, interface: Interface, request: Request) -> int:
        """A live call must not overtake the queue. A write that is on its way is given a moment to arrive."""
        apply = self._gateway.store.apply
        keys = apply(outbox.keys_of, request)
        if interface.kind in (Kind.RECORD, Kind.STATE):
            keys.append(("equipment", request.equipment_code))
        deadline = self._runtime.monotonic() + min(_CATCH_UP_S, self.settings.ask_timeout_s / 4)
        while not self.down:
            position = self._gateway.destinations.queue(self.name).cursor.position
            behind = apply(outbox.owed, keys, position)
            if behind is None:
                return position
            if self._runtime.monotonic() >= deadline:
                raise Unavailable(f"the MOM has yet to get earlier requests about {behind[0]} {quoted(behind[1])}")
            await self._runtime.sleep(_CATCH_UP_STEP_S)
        raise Unavailable("the MOM is down")

    async def _deliver(self, name: str, body: Fields) -> None:
        answer = await self._post(name, body)
        answer.check_delivery(self._runtime.now())
        fields = self._read(answer)
        reply, fault = _verdict(fields, Reply), answer.fault()
        if not reply.success and not (fault and fault.status):
            raise Rejected(reply.message)
        if not (reply.success and _has(fields, "success")):  # beside a Success, a Status or a Code is the dialect's own
            answer.check_body()

    async def _post(self, name: str, body: Fields) -> HttpReply:
        try:
            answer = await self._http.post(self._base + name, ascii_json(body), _JSON)
        except Unavailable:
            self._note(down=True)
            raise
        self._note(down=answer.status >= 500)
        return answer

    async def _within(self, timeout_s: float, exchange: Coroutine[Any, Any, HttpReply]) -> HttpReply:
        """One deadline for all of it, the fetching of a token included."""
        call = Deferred.fromCoroutine(exchange)
        timer = self._runtime.call_later(timeout_s, call.cancel)
        self._calls.add(call)
        try:
            return await call
        except CancelledError:
            self._note(down=True)
            raise Unavailable("the MOM did not answer in time") from None
        except Unavailable:
            raise Unavailable("the MOM cannot be reached") from None
        finally:
            cancel(timer)
            self._calls.discard(call)

    def _note(self, down: bool) -> None:
        self._down_until = self._runtime.monotonic() + _DOWN_FOR_S if down else 0

    def _read(self, answer: HttpReply) -> Fields:
        try:
            return self._gateway.read_json(answer.body)
        except BadInput:
            raise Unavailable(f"the MOM answered HTTP {answer.status} without a JSON object; check the url") from None


def _has(fields: Fields, *names: str) -> bool:
    return any(normalize_key(key) in names and value not in (None, "") for key, value in fields.items())


def _masked(message: str, password: str) -> str:
    """A short password is masked only where it stands alone: gaps in other words would give it away."""
    if len(password) >= _SHORT_PASSWORD_CHARS:
        return message.replace(password, MASK)
    return re.sub(rf"(?<![A-Za-z0-9]){re.escape(password)}(?![A-Za-z0-9])", MASK, message)


def _verdict(fields: Fields, shape: type[Reply]) -> Reply:
    """A MOM's answer, with what it left out filled in to agree with its verdict."""
    try:
        reply = coerce(fields, shape)
    except BadInput as fault:
        raise Unavailable(f"the MOM's answer is unreadable ({fault})") from None
    if not (reply.success and reply.result_flag):
        reply.success = False
        reply.message_code = "002" if reply.message_code in ("", "001") else reply.message_code
        reply.message = "the MOM refused, and gave no reason" if reply.message in ("", SUCCEEDED) else reply.message
    return reply


def all_moms(gateway: Gateway) -> list[Mom]:
    """In the order of the settings."""
    workers = gateway.destinations.workers
    senders = (workers[name].sender for name in gateway.destinations.configured if name in workers)
    return [sender for sender in senders if isinstance(sender, Mom)]


def first_mom(gateway: Gateway) -> Mom | None:
    """The one that live calls go to."""
    return next(iter(all_moms(gateway)), None) if gateway.destinations.configured else None
