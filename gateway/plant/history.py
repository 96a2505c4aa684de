"""The history of a serial, a tray or an order: copies of its events that outlive the journal."""

from collections.abc import Iterable, Iterator
from itertools import islice

import msgspec

from gateway.store.events import Event
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View

HistoryKey = tuple[str, str]  # a kind and a name, such as ("cell", "A123")


class _Item(msgspec.Struct, array_like=True):
    event: Event
    things: list[HistoryKey]


_ITEMS = Table("history", _Item)  # by sequence
_INDEX = Table("history.index", int)  # by kind, name and sequence


def append(txn: Transaction, event: Event, things: Iterable[HistoryKey]) -> None:
    """Add an event to the history of each thing. A thing with an empty name is passed over."""
    named = [thing for thing in dict.fromkeys(things) if thing[1]]
    if not named:
        return
    known = _ITEMS.get(txn, event.sequence)
    _ITEMS.put(txn, event.sequence, _Item(event, (known.things if known else []) + named))
    for thing in named:
        _INDEX.put(txn, (*thing, event.sequence), event.sequence)


def read(view: View, thing: HistoryKey, after: int | None = None, reverse: bool = False) -> Iterator[Event]:
    """The events of one thing, oldest first."""
    for sequence in _INDEX.scan(view, thing, after=None if after is None else (*thing, after), reverse=reverse):
        if entry := _ITEMS.get(view, sequence):
            yield entry.event


def trim(txn: Transaction, before_ms: float, most: int) -> int:
    """Remove the oldest entries, about `most` keys in all, and return how many went."""
    removed = 0
    for entry in islice(_ITEMS.scan(txn), most):
        if entry.event.time_ms >= before_ms or removed >= most:
            break
        _ITEMS.delete(txn, entry.event.sequence)
        for thing in entry.things:
            _INDEX.delete(txn, (*thing, entry.event.sequence))
        removed += 1 + len(entry.things)
    return removed
