"""One destination's cursor in the journal, and its backlog."""

from collections.abc import Callable, Sequence
from itertools import islice
from typing import NamedTuple

from msgspec import structs

from gateway.delivery import ordering, records
from gateway.delivery.records import CURSORS, REPLAYS, Cursor
from gateway.store.events import Event, TypeFilter
from gateway.store.store import Store, WritePriority
from gateway.store.transaction import Transaction

_MOST_REPLAYS = 100


class EventBatch(NamedTuple):
    """Events from the front of a queue. Replayed ones are copies, outside the journal."""

    events: Sequence[Event]
    is_replay: bool


class Queue:
    """The events that a destination has yet to get.

    The cursor moves in memory first, and only past events that have been delivered, so delivery goes on
    while the store cannot write. A restart then repeats some events, which at-least-once allows.
    """

    def __init__(self, store: Store, cursor: Cursor) -> None:
        self.name = cursor.name
        self.cursor = cursor
        self.wanted = TypeFilter(cursor.types)
        self._store, self._journal = store, store.journal

    @classmethod
    def at(cls, store: Store, name: str, kind: str, types: tuple[str, ...], position: int) -> "Queue":
        """A queue that begins after a sequence. Its backlog is counted, which reads the journal from there."""
        journal, wanted = store.journal, TypeFilter(types)
        passed, counted = journal.total(wanted), position
        while counted < journal.head.sequence:
            events, counted = journal.read(counted, wanted, 10_000)
            passed -= len(events)
        return cls(store, Cursor(name, kind, types, position, passed))

    @property
    def unread(self) -> int:
        """The backlog, without replays."""
        return self._journal.total(self.wanted) - self.cursor.passed

    @property
    def backlog(self) -> int:
        counts = records.counts(self._store.view(), self.name)
        return self.unread + counts.replays + counts.held

    def oldest(self) -> Event | None:
        """The event of the backlog that has waited longest."""
        view = self._store.view()
        entries = ordering.held_events(view, self.name) if records.counts(view, self.name).held else ()
        held = islice((entry.held for entry in entries if entry.held), 1)
        return min([*self.front(1).events, *held], key=lambda event: event.sequence, default=None)

    def must_wait(self, event: Event, its_series: str) -> bool:
        """Whether an earlier event of its series has been set aside."""
        return ordering.must_wait(self._store.view(), self.name, its_series, event.sequence)

    def front(self, most: int) -> EventBatch:
        """The next events. There may be none although `unread` is not 0: then ask again."""
        replays = list(islice(REPLAYS.scan(self._store.view(), self.name), min(most, _MOST_REPLAYS)))
        return EventBatch(replays, True) if replays else EventBatch(self.peek(most), False)

    def peek(self, most: int) -> list[Event]:
        """The next events of the journal. Those of other types are passed on the way."""
        if not self.unread:
            self.cursor.position = self._journal.head.sequence
            return []
        events, position = self._journal.read(self.cursor.position, self.wanted, most)
        self.cursor.position = events[0].sequence - 1 if events else position
        if not events and position == self._journal.head.sequence:
            self.cursor.passed = self._journal.total(self.wanted)
        return events

    async def delivered(self, batch: EventBatch) -> None:
        if batch.is_replay:
            await self._store.write(records.replayed, self.name, batch.events, priority=WritePriority.CLEANUP)
        else:
            self.cursor = self._past(batch.events)
            self._store.apply(self.save, priority=WritePriority.CLEANUP)

    async def set_aside(self, batch: EventBatch, keep: Callable[[Transaction], object]) -> None:
        """Pass events that were not delivered, once `keep` has put them somewhere else on disk."""
        cursor = self.cursor if batch.is_replay else self._past(batch.events)

        def move(txn: Transaction) -> None:
            keep(txn)
            CURSORS.put(txn, self.name, cursor)

        await self._store.write(move, priority=WritePriority.CLEANUP)
        if not batch.is_replay:
            self.cursor = self._past(batch.events)

    def save(self, txn: Transaction) -> None:
        saved = CURSORS.get(txn, self.name)
        if saved is None or (saved != self.cursor and saved.position <= self.cursor.position):
            CURSORS.put(txn, self.name, self.cursor)

    def _past(self, events: Sequence[Event]) -> Cursor:
        """Events that were archived or parked while they were in flight have been passed already."""
        cursor = self.cursor
        new = sum(event.sequence > cursor.position for event in events)
        if not new:
            return cursor
        return structs.replace(cursor, position=events[-1].sequence, passed=cursor.passed + new)
