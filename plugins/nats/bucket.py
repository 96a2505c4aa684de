"""The KV bucket that holds the site's state. All of this runs on the link's thread.

nats-py's KV class writes one key a round trip, and its watcher cannot go on from a revision. So the bucket is
written and read as the stream that it is.
"""

import asyncio
import re
import secrets
from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import msgspec
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription
from nats.js.api import AckPolicy, ConsumerConfig, DeliverPolicy, DiscardPolicy, StreamConfig

from gateway.plugin import Unavailable
from plugins.nats.link import Session
from plugins.nats.records import Item
from plugins.nats.settings import BUCKET
from plugins.nats.stream import HEADER_ROOM, Ack, OutgoingMessage, ensure_stream, publish_together

_STREAM, _PREFIX = f"KV_{BUCKET}", f"$KV.{BUCKET}."
_MOST_ITEMS, _MOST_BYTES, _PULL_S = 500, 4 * 2**20, 1
_WRONG_REVISION, _WRITE_UNDER_WAY, _TOO_LARGE = 10071, 10164, 10054


class Extent(NamedTuple):
    """Which bucket this is, and its last revision."""

    epoch: str  # differs when the bucket has been made anew
    last_revision: int


class WriteResult(NamedTuple):
    """Whether a conditional write was stored, and if not, why."""

    stored_as: int = 0
    found: int | None = None  # the key's revision, where it was not the expected one
    too_large: bool = False


async def open_bucket(session: Session) -> Extent:
    config = StreamConfig(
        name=_STREAM,
        subjects=[_PREFIX + ">"],
        max_msgs_per_subject=1,
        discard=DiscardPolicy.NEW,
        allow_rollup_hdrs=True,
        deny_delete=True,
        metadata={"epoch": secrets.token_hex(8)},
    )
    info = await ensure_stream(session, config)
    return Extent((info.config.metadata or {}).get("epoch") or str(info.created), info.state.last_seq)


async def write(session: Session, items: Sequence[Item]) -> list[WriteResult]:
    """Store each item if its key is still at the item's revision."""
    messages = {
        number: OutgoingMessage(
            f"{_PREFIX}{item.table}.{urlsafe_b64encode(item.key).decode() or '='}",
            item.payload,
            {"Nats-Expected-Last-Subject-Sequence": str(item.revision)},
        )
        for number, item in enumerate(items)
        if len(item.payload) <= session.client.max_payload - HEADER_ROOM
    }
    acks = await publish_together(session, list(messages.values())) if messages else []
    verdicts = dict(zip(messages, map(_write_result, acks), strict=True))
    return [verdicts.get(number, WriteResult(too_large=True)) for number in range(len(items))]


async def purge(session: Session, table: str, through: int) -> None:
    """Remove a table's entries up to a revision, without a trace. Those that have been replaced since stay."""
    await session.jetstream.purge_stream(_STREAM, seq=through + 1, subject=f"{_PREFIX}{table}.*")


def _write_result(ack: Ack) -> WriteResult:
    if ack.error is None:
        return WriteResult(stored_as=ack.seq)
    if ack.error.err_code not in (_WRONG_REVISION, _WRITE_UNDER_WAY, _TOO_LARGE):
        raise Unavailable(f"bucket {BUCKET}: {ack.error.description}")
    found = re.search(r"sequence: (\d+)$", ack.error.description)
    return WriteResult(found=int(found[1]) if found else None, too_large=ack.error.err_code == _TOO_LARGE)


class Reader:
    """Gives the bucket's entries after a revision, in order and without a gap, or raises.

    Its consumer is a passing one. The position that counts is in the gateway's store, where it is committed
    together with the records, and so is right after a crash or a restore too.
    """

    _subscription: Subscription
    opened_at: datetime  # by the server's clock

    def __init__(self, session: Session) -> None:
        self.at_end = False
        self.before: datetime | None = None  # it ends at the first entry that is not older
        self._has_ended = False
        self._session, self._inbox = session, session.client.new_inbox()
        self._arrived: asyncio.Queue[Msg] = asyncio.Queue()
        self._consumer = secrets.token_hex(8)
        self._delivered = self._asked_for = 0

    @classmethod
    async def open(cls, session: Session, after: int, table: str = "") -> "Reader":
        reader = cls(session)
        config = ConsumerConfig(
            name=reader._consumer,
            deliver_policy=DeliverPolicy.BY_START_SEQUENCE,
            opt_start_seq=after + 1,
            filter_subject=f"{_PREFIX}{table}.*" if table else None,
            ack_policy=AckPolicy.NONE,
            inactive_threshold=30,
            num_replicas=1,
            mem_storage=True,
        )
        consumer = await session.jetstream.add_consumer(_STREAM, config)
        reader.at_end, reader.opened_at = not consumer.num_pending, consumer.created
        reader._subscription = await session.client.subscribe(reader._inbox, cb=reader._arrived.put)
        return reader

    async def read(self, session: Session) -> list[Item]:
        """What has come, which is nothing after a quiet second."""
        if session is not self._session:
            raise Unavailable("the connection to the server was lost")
        if not self._asked_for:
            self._asked_for = _MOST_ITEMS
            most_bytes = max(_MOST_BYTES, 2 * session.client.max_payload)
            pull = msgspec.json.encode({"batch": _MOST_ITEMS, "max_bytes": most_bytes, "expires": _PULL_S * 10**9})
            await session.client.publish(f"$JS.API.CONSUMER.MSG.NEXT.{_STREAM}.{self._consumer}", pull, self._inbox)
        messages = [await asyncio.wait_for(self._arrived.get(), _PULL_S + session.settings.timeout_s)]
        messages += [self._arrived.get_nowait() for _ in range(self._arrived.qsize())]
        return [item for item in map(self._item, messages) if item]

    async def close(self, session: Session) -> None:
        if session is self._session:
            await self._subscription.unsubscribe()

    def _item(self, message: Msg) -> Item | None:
        if not message.reply:
            self._pull_ended(message.headers or {})
            return None
        metadata = message.metadata
        if metadata.sequence.consumer != self._delivered + 1:
            raise Unavailable(f"bucket {BUCKET}: an entry was lost on its way here")
        self._delivered, self._asked_for = self._delivered + 1, self._asked_for - 1
        self._has_ended |= self.before is not None and metadata.timestamp >= self.before
        self.at_end = self._has_ended or not metadata.num_pending
        if self._has_ended:
            return None
        table, _, key = message.subject.removeprefix(_PREFIX).rpartition(".")
        try:
            return Item(table, urlsafe_b64decode(key), metadata.sequence.stream, message.data)
        except ValueError:
            return Item("", b"", metadata.sequence.stream, b"")

    def _pull_ended(self, headers: dict[str, str]) -> None:
        unfilled = headers.get("Nats-Pending-Messages")
        if unfilled == "0":  # some servers announce a pull that was filled
            return
        if unfilled != str(self._asked_for):
            raise Unavailable(f"bucket {BUCKET}: reading was interrupted ({headers.get('Description', 'no consumer')})")
        self.at_end = self.at_end or self._asked_for == _MOST_ITEMS
        self._asked_for = 0
