"""The other gateways: their heartbeats, and RPCs to them. None of this is stored or retried."""

import secrets
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeVar

import msgspec
import txaio
from nats.aio.msg import Msg
from nats.errors import NoRespondersError
from twisted.internet.defer import Deferred

from gateway.app.commands import EquipmentLocation
from gateway.plugin import BadInput, Gateway, NoAnswer, Offline, Refusal, Unavailable, clear_alarm, quoted, set_alarm
from plugins.nats import site_equipment
from plugins.nats.link import Link, Session
from plugins.nats.retry_loop import RetryLoop
from plugins.nats.settings import ALIVE, ASK, token

T = TypeVar("T")
_LARGEST_MESSAGE = 64 * 2**20
_BEAT_S, _SILENCE_S, _OLDEST_QUESTION_S = 2, 7, 12
_MOST_GATEWAYS, _MOST_QUESTIONS = 10_000, 1000


class Heartbeat(msgspec.Struct):
    """What a gateway publishes to show that it is up."""

    gateway: str
    start: int  # drawn at each start
    clock_s: float  # its own monotonic clock, which means something only to itself
    greeting: bool = False  # it has just connected, and the others need not keep it waiting


class RpcRequest(msgspec.Struct):
    """A call to a handler of another gateway."""

    name: str
    arguments: list[Any]
    after: Heartbeat  # the last that was heard of the gateway being asked, which tells it how old the question can be


class RpcReply(msgspec.Struct, omit_defaults=True):
    """The result of a call, or its refusal."""

    value: Any = None
    status: int = 200
    code: str = ""
    message: str = ""


class PeerStatus(NamedTuple):
    """A gateway's last heartbeat, and when it came."""

    beat: Heartbeat
    monotonic: float
    time: float


class Peers:
    """The site's `PeerDirectory`."""

    log = txaio.make_logger()

    def __init__(self, gateway: Gateway, link: Link) -> None:
        self.heard: dict[str, PeerStatus] = {}
        self.loops = [RetryLoop(gateway.runtime, self._attend)]
        self._gateway, self._link, self._runtime = gateway, link, gateway.runtime
        self._id, self._start = gateway.id, secrets.randbits(53)
        self._answering = 0
        self._twin_until = 0.0

    def is_heard(self, gateway: str) -> bool:
        heard = self.heard.get(gateway)
        return heard is not None and self._link.connected and self._runtime.monotonic() - heard.monotonic < _SILENCE_S

    def find(self, code: str) -> EquipmentLocation | None:
        return site_equipment.find(self._gateway.view(), code, self.is_heard)

    def equipment(self, after: str | None) -> Iterator[EquipmentLocation]:
        return site_equipment.everything(self._gateway.view(), after, self.is_heard)

    async def call(self, placed: EquipmentLocation, question: str, arguments: list[Any]) -> Any:
        where = f"equipment {quoted(placed.equipment.code)} is on gateway {quoted(placed.gateway)}"
        if placed.gateway == self._id:
            raise Offline(f"{where}, and has not connected since that was replaced")
        if not self.is_heard(placed.gateway):
            raise Offline(f"{where}, which cannot be reached")
        request = _encode(RpcRequest(question, arguments, self.heard[placed.gateway].beat))
        try:
            reply = await self._link.run(_request, f"{ASK}.{token(placed.gateway)}", request)
        except Unavailable as trouble:
            raise NoAnswer(f"{where}, whose answer did not come: {trouble}") from None
        if reply is None:
            raise Offline(f"{where}, which cannot be reached")
        answer = _decode(reply, RpcReply)
        if answer.status == 200:
            return answer.value
        refusal = Refusal(answer.message)
        refusal.status, refusal.code = answer.status, answer.code
        raise refusal

    async def _attend(self, recovered: Callable[[], None]) -> None:
        listeners = {ALIVE: self._beat_heard, f"{ASK}.{token(self._id)}": self._asked}
        relays = {subject: partial(self._link.to_reactor, listener) for subject, listener in listeners.items()}
        while True:
            await self._beat(greeting=await self._link.run(_listen, relays))
            recovered()
            if self._runtime.monotonic() >= self._twin_until:
                await self._gateway.write(clear_alarm, self._id, "site-twin")
            await self._runtime.sleep(_BEAT_S)

    def _beat(self, greeting: bool = False) -> Deferred[None]:
        return self._link.run(
            _send, ALIVE, _encode(Heartbeat(self._id, self._start, self._runtime.monotonic(), greeting))
        )

    def _beat_heard(self, message: Msg) -> None:
        try:
            beat = _decode(message.data, Heartbeat)
        except BadInput:
            return
        now, before = self._runtime.monotonic(), self.heard.get(beat.gateway)
        if beat.gateway == self._id:
            if beat.start != self._start:
                self._twin_until = now + _SILENCE_S
                text = f"another gateway of the site is called {quoted(self._id)} too; give each its own gateway_id"
                self._gateway.store.apply_or_retry(lambda txn: set_alarm(txn, self._id, "site-twin", text))
        elif before or len(self.heard) < _MOST_GATEWAYS:
            self.heard[beat.gateway] = PeerStatus(beat, now, self._runtime.now())
            if beat.greeting:
                self._beat().addErrback(lambda failure: failure.trap(Unavailable))

    def _asked(self, message: Msg) -> None:
        Deferred.fromCoroutine(self._reply(message)).addErrback(lambda failure: failure.trap(Unavailable))

    async def _reply(self, message: Msg) -> None:
        self._answering += 1
        try:
            answer = RpcReply(await self._answer(_decode(message.data, RpcRequest)))
        except Refusal as refusal:
            answer = RpcReply(None, refusal.status, refusal.code, str(refusal))
        except Exception:
            self.log.failure("A question from another gateway failed")
            answer = RpcReply(None, 500, "internal", f"gateway {quoted(self._id)} failed; see its log")
        finally:
            self._answering -= 1
        if message.reply:
            await self._link.run(_send, message.reply, _encode(answer))

    async def _answer(self, question: RpcRequest) -> Any:
        commands, this, after = self._gateway.commands, f"gateway {quoted(self._id)}", question.after
        if after.start != self._start or self._runtime.monotonic() - after.clock_s > _OLDEST_QUESTION_S:
            raise Offline(f"the request reached {this} too late to be carried out")
        if self._answering > _MOST_QUESTIONS:
            self._gateway.metrics.limits_reached["site.questions"] += 1
            raise Offline(f"{this} is busy with {_MOST_QUESTIONS} requests of other gateways")
        if question.name not in commands.handlers:
            raise BadInput(f"{this} does not know the request {quoted(question.name)}; it may be of an older release")
        return await commands.call_here(question.name, *question.arguments)


def _encode(message: msgspec.Struct) -> bytes:
    """Compressed, since the channels of a large cabinet can be more than the server's max_payload."""
    return zlib.compress(msgspec.json.encode(message), 1)


def _decode(payload: bytes, shape: type[T]) -> T:
    try:
        return msgspec.json.decode(zlib.decompressobj().decompress(payload, _LARGEST_MESSAGE), type=shape)
    except (zlib.error, ValueError, RecursionError) as error:
        raise BadInput(f"a message from another gateway cannot be read: {error}") from None


async def _listen(session: Session, listeners: dict[str, Callable[[Msg], None]]) -> bool:
    """Return whether the session is new to this."""

    async def relay(listener: Callable[[Msg], None], message: Msg) -> None:
        listener(message)

    missing = listeners.keys() - session.subjects
    for subject in missing:
        await session.client.subscribe(subject, cb=partial(relay, listeners[subject]))
        session.subjects.add(subject)
    return bool(missing)


async def _send(session: Session, subject: str, payload: bytes) -> None:
    await session.client.publish(subject, payload)


async def _request(session: Session, subject: str, payload: bytes) -> bytes | None:
    """None if nobody is listening."""
    if len(payload) > session.client.max_payload:
        raise BadInput("the request is larger than the NATS server's max_payload; send it to the gateway itself")
    timeout_s = session.settings.command_timeout_s
    try:
        return (await session.client.request(subject, payload, timeout_s)).data
    except NoRespondersError:
        return None
    except TimeoutError:
        raise Unavailable(f"nothing within {timeout_s:g} s") from None
