"""Publishing to JetStream. All of this runs on the link's thread.

Plain pipelining can lose order: when the leader changes, one message may vanish and the next be stored. So a
window goes out as an atomic batch, which the server stores whole or not at all. If a batch was stored and its
ack was lost, the server refuses the repeat; its events then go one by one until the first that is new.
"""

import asyncio
import secrets
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import msgspec
from nats.aio.msg import Msg
from nats.errors import Error
from nats.js.api import DiscardPolicy, StreamConfig, StreamInfo
from nats.js.errors import NotFoundError, ServiceUnavailableError

from gateway.config.settings import MIB
from gateway.plugin import Rejected, Unavailable
from plugins.nats.link import Session
from plugins.nats.settings import EVENTS, STREAM

HEADER_ROOM = 256  # headers count towards the server's max_payload
_SMALLEST_BATCH = 8  # below this, the server's staging of a batch takes longer than the round trips that it saves
_TOO_LARGE, _REPEATED_BATCH = 10054, 10201


class OutgoingMessage(NamedTuple):
    """One message to publish."""

    subject: str
    payload: bytes
    headers: dict[str, str]


class Fault(msgspec.Struct):
    """The error in a JetStream ack."""

    description: str = ""
    err_code: int = 0


class Ack(msgspec.Struct):
    """JetStream's answer to a publish."""

    seq: int = 0
    duplicate: bool = False
    error: Fault | None = None


_decode_ack = msgspec.json.Decoder(Ack).decode


def read_ack(reply: Msg) -> Ack:
    try:
        ack = _decode_ack(reply.data)
    except msgspec.MsgspecError:
        ack = Ack()
    return ack if ack.seq or ack.error else Ack(error=Fault("no stream has taken the message"))


async def ensure_stream(session: Session, config: StreamConfig) -> StreamInfo:
    """Create a stream unless it is there. One that is there is left as it is."""
    try:
        try:
            return await session.jetstream.stream_info(config.name or "")
        except NotFoundError:
            return await session.jetstream.add_stream(config, num_replicas=session.settings.replicas)
    except ServiceUnavailableError as error:
        reason = error.description or "JetStream does not answer; start the server with it enabled"
        raise Unavailable(f"stream {config.name}: {reason}") from None


async def publish_together(session: Session, messages: Sequence[OutgoingMessage]) -> list[Ack]:
    """Have all in flight at once. The server judges each by itself."""
    client, acks = session.client, dict[int, Ack]()
    inbox, complete = client.new_inbox(), asyncio.Event()

    async def collect(reply: Msg) -> None:
        acks[int(reply.subject.rpartition(".")[2])] = read_ack(reply)
        if len(acks) == len(messages):
            complete.set()

    subscription = await client.subscribe(inbox + ".*", cb=collect)
    try:
        for number, message in enumerate(messages):
            await client.publish(message.subject, message.payload, f"{inbox}.{number}", message.headers)
        await asyncio.wait_for(complete.wait(), session.settings.timeout_s)
    finally:
        if not client.is_closed:
            await subscription.unsubscribe()
    return [acks[number] for number in range(len(messages))]


async def publish_events(session: Session, messages: Sequence[OutgoingMessage]) -> None:
    """Return once the stream has all of them, in order. Otherwise raise `Unavailable` or `Rejected`, as a sender."""
    run = _Run(session)
    most = session.client.max_payload - HEADER_ROOM
    fitting = next((count for count, message in enumerate(messages) if len(message.payload) > most), len(messages))
    try:
        if session.atomic is None:
            config = (await ensure_stream(session, _events_stream(session))).config
            session.atomic, session.max_msg_size = bool(config.allow_atomic), max(config.max_msg_size or 0, 0)
        while run.stored < fitting:
            await run.send(messages[run.stored : min(run.stored + session.settings.window, fitting)])
    except (Error, OSError, Unavailable) as error:
        session.atomic = None  # the stream may be gone
        raise Unavailable(session.explain(error), delivered=run.stored) from None
    if fitting < len(messages):
        size = len(messages[fitting].payload)
        reason = f"the event has {size} bytes, and the server's max_payload leaves room for {most}"
        raise Rejected(reason, fitting, exact=True)


def _events_stream(session: Session) -> StreamConfig:
    settings, version = session.settings, session.client.connected_server_version
    return StreamConfig(
        name=STREAM,
        subjects=[EVENTS + ".>"],
        max_age=settings.stream_days * 86_400,
        max_bytes=settings.stream_size_mb * MIB if settings.stream_size_mb else -1,
        discard=DiscardPolicy.NEW,
        duplicate_window=120,
        allow_atomic=(version.major, version.minor, version.patch) >= (2, 12, 1) or None,
    )


class _Run:
    """Counts how many of one call's events are stored."""

    def __init__(self, session: Session) -> None:
        self.stored = 0
        self._session = session

    async def send(self, window: Sequence[OutgoingMessage]) -> None:
        """Store some at the front of the window, or raise."""
        if most := self._session.max_msg_size:
            # In the middle of a batch, the server would drop all of it and not say why. So such a message goes alone.
            window = list(takewhile(lambda each: len(each.payload) + HEADER_ROOM <= most, window)) or window[:1]
        if not self._session.atomic:
            for ack in await publish_together(self._session, window):
                self._count(ack, 1)
        elif len(window) < _SMALLEST_BATCH:
            self._count(await self._request(window[0]), 1)
        elif (ack := await self._batch(window)).error and ack.error.err_code == _REPEATED_BATCH:
            await self._pass_repeats(window)
        else:
            self._count(ack, len(window))

    async def _pass_repeats(self, window: Sequence[OutgoingMessage]) -> None:
        for message in window:
            self._count(ack := await self._request(message), 1)
            if not ack.duplicate:
                return

    async def _batch(self, window: Sequence[OutgoingMessage]) -> Ack:
        name = secrets.token_urlsafe(9)
        for number, (subject, payload, headers) in enumerate(window, 1):
            headers = {**headers, "Nats-Batch-Id": name, "Nats-Batch-Sequence": str(number)}
            if number < len(window):
                await self._session.client.publish(subject, payload, headers=headers)
        return await self._request(OutgoingMessage(subject, payload, headers | {"Nats-Batch-Commit": "1"}))

    async def _request(self, message: OutgoingMessage) -> Ack:
        client, timeout_s = self._session.client, self._session.settings.timeout_s
        return read_ack(await client.request(message.subject, message.payload, timeout_s, headers=message.headers))

    def _count(self, ack: Ack, events: int) -> None:
        if ack.error and ack.error.err_code == _TOO_LARGE:
            raise Rejected(f"stream {STREAM}: {ack.error.description}", self.stored, exact=events == 1)
        if ack.error:
            raise Unavailable(f"stream {STREAM}: {ack.error.description}")
        self.stored += events
