"""Idle records leave the bucket in bundles. This runs on the link's thread, apart from `unpacked`.

A server keeps every key of a bucket in memory. So entries that have long been unchanged are copied, thousands at a
time, into one compressed entry, and are then purged. A bundle is stored before its entries go. A gateway that is new
or was away reads the bucket in order, and so meets each record by itself or in a bundle, under its own revision.
"""

import secrets
import zlib
from collections.abc import Iterator, Sequence
from datetime import timedelta

import msgspec

from gateway.plugin import Unavailable
from plugins.nats import bucket
from plugins.nats.link import Session
from plugins.nats.records import Item

BUNDLES = "idle"  # in the place of a table's name
_BUNDLE_BYTES, _LARGEST_UNPACKED = 600_000, 2**27
_decode = msgspec.msgpack.Decoder(list[Item]).decode


async def bundle(session: Session, table: str, idle_s: float, fewest: int) -> bool:
    """Bundle the oldest entries of a table, if enough have been idle by the server's clock. Return whether it did."""
    reader, items, size = await bucket.Reader.open(session, 0, table), list[Item](), 0
    most_bytes = min(_BUNDLE_BYTES, session.client.max_payload // 2)
    reader.before = reader.opened_at - timedelta(seconds=idle_s)
    try:
        while not reader.at_end and size < most_bytes:
            for item in await reader.read(session):
                if size < most_bytes:
                    items.append(item)
                    size += len(item.key) + len(item.payload)
    finally:
        await reader.close(session)
    if len(items) < fewest and size < most_bytes:
        return False
    payload = zlib.compress(msgspec.msgpack.encode(items))
    (result,) = await bucket.write(session, [Item(BUNDLES, secrets.token_bytes(12), 0, payload)])
    if not result.stored_as:
        raise Unavailable(f"the server did not take a bundle of idle records of {len(payload):,} bytes")
    await bucket.purge(session, table, items[-1].revision)
    return True


def unpacked(items: Sequence[Item]) -> Iterator[Item]:
    """Each bundle is followed by an item of its own that is empty, or as it came if it cannot be read."""
    for item in items:
        if item.table == BUNDLES:
            try:
                inside = _decode(zlib.decompressobj().decompress(item.payload, _LARGEST_UNPACKED))
            except (zlib.error, msgspec.DecodeError):
                yield item
                continue
            yield from sorted(each for each in inside if each.revision < item.revision)  # by key, as they lie in files
            yield item._replace(payload=b"")
        else:
            yield item
