"""The history of a serial, a tray, an order or a part: copies of its events that outlive the journal."""

from collections.abc import Iterable, Iterator
from itertools import islice

import msgspec

from gateway.store.event_types import EventData
from gateway.store.events import Event
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View

HistoryKey = tuple[str, str]  # a kind and a name, such as ("cell", "A123")


class _Item(msgspec.Struct, array_like=True):
    event: Event
    things: list[HistoryKey]


_ITEMS = Table("history", _Item)  # by sequence
_INDEX = Table("history.index", int)  # by kind, name and sequence


def publish(txn: Transaction, subject: str, data: EventData, keys: Iterable[HistoryKey]) -> Event:
    """Publish an event, and add it to the history under each key. A key with an empty name is skipped."""
    event = txn.publish(subject, data)
    append(txn, event, keys)
    return event


def append(txn: Transaction, event: Event, keys: Iterable[HistoryKey]) -> None:
    """Add an event that has been published to further histories."""
    named = [key for key in dict.fromkeys(keys) if key[1]]
    if not named:
        return
    known = _ITEMS.get(txn, event.sequence)
    _ITEMS.put(txn, event.sequence, _Item(event, (known.things if known else []) + named))
    for key in named:
        _INDEX.put(txn, (*key, event.sequence), event.sequence)


def scan(view: View, after: int | None = None, reverse: bool = False) -> Iterator[Event]:
    """The events of all histories that are in the store, oldest first."""
    return (entry.event for entry in _ITEMS.scan(view, after=after, reverse=reverse))


def read(view: View, key: HistoryKey, after: int | None = None, reverse: bool = False) -> Iterator[Event]:
    """The events under one key, oldest first."""
    for sequence in _INDEX.scan(view, key, after=None if after is None else (*key, after), reverse=reverse):
        if entry := _ITEMS.get(view, sequence):
            yield entry.event


def trim(txn: Transaction, before_ms: float, most: int) -> int:
    """Remove the oldest entries, about `most` keys in all, and return how many went."""
    removed = 0
    for entry in islice(_ITEMS.scan(txn), most):
        if not txn.clock.is_before(entry.event.time_ms, before_ms) or removed >= most:
            break
        _ITEMS.delete(txn, entry.event.sequence)
        for key in entry.things:
            _INDEX.delete(txn, (*key, entry.event.sequence))
        removed += 1 + len(entry.things)
    return removed
