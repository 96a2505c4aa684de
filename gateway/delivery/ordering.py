"""Order within a series of events, when one of them has been set aside.

Every event of a series that is a dead letter, is being replayed, or waits behind one of those has a place
here. Only the first place of a series may be sent. When it is settled, the next event that waits is due.
"""

from collections.abc import Iterator

from msgspec import Struct

from gateway.store.events import Event
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View


class Place(Struct):
    series: str
    sequence: int
    held: Event | None = None  # None while the event is among the dead letters or the replays


_PLACES = Table("delivery.places", Place)  # by destination and sequence
_ORDER = Table("delivery.series", int)  # the sequence, by destination, series and sequence


def must_wait(view: View, name: str, series: str, sequence: int) -> bool:
    first = _ORDER.first(view, (name, series)) if series else None
    return first is not None and first < sequence


def places(view: View, name: str) -> Iterator[Place]:
    """Oldest first."""
    return _PLACES.scan(view, name)


def enter(txn: Transaction, name: str, place: Place) -> int:
    """Return by how much the number of held events has changed."""
    known = _PLACES.get(txn, (name, place.sequence))
    _PLACES.put(txn, (name, place.sequence), place)
    _ORDER.put(txn, (name, place.series, place.sequence), place.sequence)
    return (place.held is not None) - (known is not None and known.held is not None)


def leave(txn: Transaction, name: str, sequence: int) -> Place | None:
    place = _PLACES.get(txn, (name, sequence))
    if place is not None:
        _PLACES.delete(txn, (name, sequence))
        _ORDER.delete(txn, (name, place.series, sequence))
    return place


def take_due(txn: Transaction, name: str, series: str) -> Event | None:
    """The held event that has nothing ahead of it any more. It keeps its place."""
    first = _ORDER.first(txn, (name, series))
    place = None if first is None else _PLACES.get(txn, (name, first))
    if place is None or place.held is None:
        return None
    enter(txn, name, Place(series, place.sequence))
    return place.held
