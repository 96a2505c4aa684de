"""What is stored for each destination: its cursor, its dead letters, and the events it is to get again."""

from collections.abc import Iterable
from itertools import islice
from typing import TypeVar

from msgspec import Struct

from gateway.delivery import ordering
from gateway.delivery.cursors import Cursor
from gateway.delivery.ordering import HeldEvent
from gateway.store.encoding import pack
from gateway.store.events import Event
from gateway.store.journal import BYTES_PER_READ
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View

T = TypeVar("T")


class DeadLetter(Struct):
    """An event that a destination refused, with its reason."""

    event: Event
    reason: str
    parked_at: float


class Counts(Struct):
    """The sizes of a destination's lists."""

    dead_letters: int = 0
    replays: int = 0
    discarded: int = 0
    held: int = 0  # behind a dead letter of their series


CURSORS = Table("delivery.cursors", Cursor)
DEAD_LETTERS = Table("delivery.dead", DeadLetter)  # by destination and sequence
REPLAYS = Table("delivery.replays", Event)  # likewise; these go out before the journal's events
PAUSED = Table("delivery.paused", str)  # who paused it, by destination
_COUNTS = Table("delivery.counts", Counts)


def counts(view: View, name: str) -> Counts:
    return _COUNTS.get(view, name) or Counts()


def leading(rows: Iterable[T], most: int) -> list[T]:
    """Up to `most` rows, and fewer if they hold large events: what one step may read or move."""
    found, size = [], 0
    for row in islice(rows, most):
        found.append(row)
        if (size := size + len(pack(row))) >= BYTES_PER_READ:
            break
    return found


def park(txn: Transaction, name: str, events: Iterable[Event], reason: str, most: int | None = None) -> None:
    tally = counts(txn, name)
    for event in events:
        tally.replays -= REPLAYS.delete(txn, (name, event.sequence))
        tally.dead_letters += not DEAD_LETTERS.has(txn, (name, event.sequence))
        DEAD_LETTERS.put(txn, (name, event.sequence), DeadLetter(event, reason, txn.now))
    _COUNTS.put(txn, name, tally)
    if most is not None and tally.dead_letters > most:
        excess = islice(DEAD_LETTERS.scan(txn, name), tally.dead_letters - most)
        discard(txn, name, [letter.event.sequence for letter in excess])


def block(txn: Transaction, name: str, event: Event, its_series: str) -> None:
    """Make the later events of a series wait for one that is becoming a dead letter."""
    _enter(txn, name, HeldEvent(its_series, event.sequence))


def hold(txn: Transaction, name: str, event: Event, its_series: str) -> None:
    """Keep an event until the earlier ones of its series have been delivered or discarded."""
    tally = counts(txn, name)
    tally.replays -= REPLAYS.delete(txn, (name, event.sequence))
    _COUNTS.put(txn, name, tally)
    _enter(txn, name, HeldEvent(its_series, event.sequence, event))
    _release(txn, name, its_series)  # what it was to wait for may have gone since the worker looked


def discard(txn: Transaction, name: str, sequences: Iterable[int]) -> int:
    tally = counts(txn, name)
    gone = [sequence for sequence in sequences if DEAD_LETTERS.delete(txn, (name, sequence))]
    tally.dead_letters -= len(gone)
    tally.discarded += len(gone)
    _COUNTS.put(txn, name, tally)
    _settle(txn, name, gone)
    return len(gone)


def replay(txn: Transaction, name: str, events: Iterable[Event]) -> int:
    """Queue events again, whether they are dead letters or were delivered long ago."""
    tally, queued = counts(txn, name), 0
    for event in events:
        tally.dead_letters -= DEAD_LETTERS.delete(txn, (name, event.sequence))
        tally.replays += not REPLAYS.has(txn, (name, event.sequence))
        REPLAYS.put(txn, (name, event.sequence), event)
        queued += 1
    _COUNTS.put(txn, name, tally)
    return queued


def replayed(txn: Transaction, name: str, events: Iterable[Event]) -> None:
    tally = counts(txn, name)
    gone = [event.sequence for event in events if REPLAYS.delete(txn, (name, event.sequence))]
    tally.replays -= len(gone)
    _COUNTS.put(txn, name, tally)
    _settle(txn, name, gone)


def hand_over(txn: Transaction, old: str, new: str | None, most: int) -> bool:
    """Move up to `most` of a destination's letters to another name, or to nowhere. Return whether that was all."""
    entries = leading(ordering.held_events(txn, old), most)
    for entry in entries:
        _leave(txn, old, entry.sequence)
        if new is not None:
            _enter(txn, new, entry)
    if any(ordering.held_events(txn, old)):
        return False
    letters = leading(DEAD_LETTERS.scan(txn, old), most)
    events = leading(REPLAYS.scan(txn, old), most)
    discard(txn, old, [letter.event.sequence for letter in letters])
    replayed(txn, old, events)
    if new is not None:
        replay(txn, new, events)
        for letter in letters:
            park(txn, new, [letter.event], letter.reason)
    if DEAD_LETTERS.first(txn, old) or REPLAYS.first(txn, old):
        return False
    if (by := PAUSED.get(txn, old)) is not None and new is not None:
        PAUSED.put(txn, new, by)
    PAUSED.delete(txn, old)
    _COUNTS.delete(txn, old)
    CURSORS.delete(txn, old)
    return True


def _settle(txn: Transaction, name: str, sequences: Iterable[int]) -> None:
    for sequence in sequences:
        if entry := _leave(txn, name, sequence):
            _release(txn, name, entry.series)


def _release(txn: Transaction, name: str, its_series: str) -> None:
    if due := ordering.take_due(txn, name, its_series):
        _count_held(txn, name, -1)
        replay(txn, name, [due])


def _enter(txn: Transaction, name: str, entry: HeldEvent) -> None:
    _count_held(txn, name, ordering.enter(txn, name, entry))


def _leave(txn: Transaction, name: str, sequence: int) -> HeldEvent | None:
    entry = ordering.leave(txn, name, sequence)
    if entry and entry.held:
        _count_held(txn, name, -1)
    return entry


def _count_held(txn: Transaction, name: str, change: int) -> None:
    if change:
        tally = counts(txn, name)
        tally.held += change
        _COUNTS.put(txn, name, tally)
