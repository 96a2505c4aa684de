"""Order within a series of events, when one of them has been set aside.

Every event of a series that is a dead letter, is being replayed, or waits behind one of those has a place
here. Only the first place of a series may be sent. When it is settled, the next event that waits is due.
"""

from collections.abc import Iterator

from msgspec import Struct

from gateway.store.events import Event
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View


class HeldEvent(Struct):
    """An event of a series that is a dead letter, is being replayed, or waits behind one of those."""

    series: str
    sequence: int
    held: Event | None = None  # None while the event is among the dead letters or the replays


_HELD = Table("delivery.places", HeldEvent)  # by destination and sequence
_ORDER = Table("delivery.series", int)  # the sequence, by destination, series and sequence


def must_wait(view: View, name: str, series: str, sequence: int) -> bool:
    first = _ORDER.first(view, (name, series)) if series else None
    return first is not None and first < sequence


def held_events(view: View, name: str) -> Iterator[HeldEvent]:
    """Oldest first."""
    return _HELD.scan(view, name)


def enter(txn: Transaction, name: str, entry: HeldEvent) -> int:
    """Return by how much the number of held events has changed."""
    known = _HELD.get(txn, (name, entry.sequence))
    _HELD.put(txn, (name, entry.sequence), entry)
    _ORDER.put(txn, (name, entry.series, entry.sequence), entry.sequence)
    return (entry.held is not None) - (known is not None and known.held is not None)


def leave(txn: Transaction, name: str, sequence: int) -> HeldEvent | None:
    entry = _HELD.get(txn, (name, sequence))
    if entry is not None:
        _HELD.delete(txn, (name, sequence))
        _ORDER.delete(txn, (name, entry.series, sequence))
    return entry


def take_due(txn: Transaction, name: str, series: str) -> Event | None:
    """The held event that has nothing ahead of it any more. It keeps its place."""
    first = _ORDER.first(txn, (name, series))
    entry = None if first is None else _HELD.get(txn, (name, first))
    if entry is None or entry.held is None:
        return None
    enter(txn, name, HeldEvent(series, entry.sequence))
    return entry.held
