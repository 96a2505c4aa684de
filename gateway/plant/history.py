"""The history of a serial, a tray, an order or a part: copies of its events that outlive the journal.

Only the newest are here. `gateway.history` moves the others to files and reads both, so no rule may depend on these.
"""

from collections.abc import Iterable, Iterator

import msgspec

from gateway.store import places
from gateway.store.encoding import beyond, pack, pack_key, pack_part
from gateway.store.event_types import EventData
from gateway.store.events import Event
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View

HistoryKey = tuple[str, str]  # a kind and a name, such as ("cell", "A123")


class Item(msgspec.Struct, array_like=True):
    """An event, and the histories that it is in."""

    event: Event
    things: list[HistoryKey]


class Stamp(msgspec.Struct, array_like=True):
    """The beginning of an `Event`. The rest can take long to decode."""

    sequence: int
    origin: int
    time_ms: int


class _Keys(msgspec.Struct, array_like=True):
    """An `Item`, read without its event's data."""

    event: Stamp
    things: list[HistoryKey]


_ITEMS = Table("history", Item)  # by sequence
_INDEX = Table("history.index", int)  # by kind, name and sequence
_MOVED_THROUGH = Table("history.moved_through", int)  # the last sequence in the files
_ITEMS_PREFIX, _INDEX_PREFIX = pack_key(_ITEMS.name), pack_key(_INDEX.name)
_decode_keys = msgspec.msgpack.Decoder(_Keys).decode
decode_item = msgspec.msgpack.Decoder(Item).decode


def publish(txn: Transaction, subject: str, data: EventData, keys: Iterable[HistoryKey]) -> Event:
    """Publish an event, and add it to the history under each key. A key with an empty name is skipped."""
    event = txn.publish(subject, data)
    _add(txn, event, keys, [])
    return event


def append(txn: Transaction, event: Event, keys: Iterable[HistoryKey]) -> None:
    """Add an event that this transaction has published to further histories."""
    known = _ITEMS.get(txn, event.sequence)
    _add(txn, event, keys, known.things if known else [])


def _add(txn: Transaction, event: Event, keys: Iterable[HistoryKey], earlier: list[HistoryKey]) -> None:
    """An event about a tray has a key for each cell, so what their entries share is packed once."""
    named = [key for key in dict.fromkeys(keys) if key[1]]
    if named:
        writes, suffix, entry = txn.writes, pack_key(event.sequence), pack(event.sequence)
        writes[_ITEMS_PREFIX + suffix] = pack(Item(event, earlier + named))
        for kind, name in named:
            writes[_INDEX_PREFIX + pack_part(kind) + pack_part(name) + suffix] = entry


def scan(view: View, after: int | None = None, reverse: bool = False) -> Iterator[Event]:
    """The events of all histories that are in the store, oldest first."""
    return (entry.event for entry in _ITEMS.scan(view, after=after, reverse=reverse))


def read(view: View, key: HistoryKey, after: int | None = None, reverse: bool = False) -> Iterator[Event]:
    """The events under one key that have not moved to files, oldest first."""
    through = moved_through(view)
    start = after if reverse else max(after or 0, through)
    for sequence in _INDEX.scan(view, key, after=None if start is None else (*key, start), reverse=reverse):
        if sequence <= through:
            return
        if entry := _ITEMS.get(view, sequence):
            yield entry.event


def exists(view: View, key: HistoryKey) -> bool:
    """Whether there are events under a key, or have been in the files."""
    return _INDEX.first(view, key) is not None or moves_of(view, key) is not None


def hash_of(key: tuple[str, ...]) -> bytes:
    return places.hash_of(_ITEMS_PREFIX + pack_key(key))


def moves_of(view: View, key: HistoryKey) -> tuple[int, int] | None:
    """The first and the last move that took events of a key to the files."""
    return places.find(view, hash_of(key))


def moved_through(view: View) -> int:
    return _MOVED_THROUGH.get(view, ()) or 0


def set_moved_through(txn: Transaction, sequence: int) -> None:
    _MOVED_THROUGH.put(txn, (), sequence)


def oldest_unmoved(view: View) -> Stamp | None:
    return _stamp(view.walk(_ITEMS_PREFIX + pack_key(moved_through(view) + 1), beyond(_ITEMS_PREFIX)))


def newest(view: View) -> Stamp | None:
    return _stamp(view.walk(_ITEMS_PREFIX, beyond(_ITEMS_PREFIX), reverse=True))


def _stamp(entries: Iterator[tuple[bytes, bytes]]) -> Stamp | None:
    return next((_decode_keys(raw).event for _, raw in entries), None)


def packed_after(view: View, sequence: int, most_bytes: int) -> list[bytes]:
    """The next items, for `decode_item`."""
    found = []
    for _, raw in view.walk(_ITEMS_PREFIX + pack_key(sequence + 1), beyond(_ITEMS_PREFIX)):
        found.append(raw)
        if (most_bytes := most_bytes - len(raw)) <= 0:
            break
    return found


def has_moved_items(view: View) -> bool:
    """Whether some that are in the files are still here too."""
    return any(view.walk(_ITEMS_PREFIX, _ITEMS_PREFIX + pack_key(moved_through(view) + 1)))


def remove_moved(txn: Transaction, most: int) -> bool:
    """Remove items that are in the files, about `most` keys in all, and return whether more may follow."""
    for key, raw in txn.snapshot.walk(_ITEMS_PREFIX, _ITEMS_PREFIX + pack_key(moved_through(txn) + 1)):
        txn.writes[key], sequence = None, key[len(_ITEMS_PREFIX) :]
        for thing in (things := _decode_keys(raw).things):
            txn.writes[_INDEX_PREFIX + pack_key(thing) + sequence] = None
        if (most := most - 1 - len(things)) <= 0:
            return True
    return False


def trim(txn: Transaction, before_ms: float, most: int) -> int:
    """Remove the oldest entries, about `most` keys in all, and return how many went."""
    removed = 0
    for _, raw in txn.walk(_ITEMS_PREFIX, beyond(_ITEMS_PREFIX)):
        entry = _decode_keys(raw)
        if not txn.clock.is_before(entry.event.time_ms, before_ms) or removed >= most:
            break
        _ITEMS.delete(txn, entry.event.sequence)
        for key in entry.things:
            _INDEX.delete(txn, (*key, entry.event.sequence))
        removed += 1 + len(entry.things)
    return removed
