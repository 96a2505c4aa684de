"""Queues of records by their age, so that retention reads nothing but what it removes."""

from collections.abc import Callable, Iterator
from itertools import islice, takewhile
from typing import Generic, TypeVar

from gateway.store.encoding import Key
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View


class ExpiryQueue:
    """`drop(txn, time_ms, name)` removes the record that was added with that time and name."""

    def __init__(self, name: str, drop: Callable[[Transaction, int, str], object]) -> None:
        self._queue = Table(name + ".ages", tuple[int, str])
        self._drop = drop

    def add(self, txn: Transaction, time_ms: int, name: str) -> None:
        self._queue.put(txn, (time_ms, name), (time_ms, name))

    def cancel(self, txn: Transaction, time_ms: int, name: str) -> None:
        self._queue.delete(txn, (time_ms, name))

    def has_older(self, view: View, before_ms: int) -> bool:
        oldest = self._queue.first(view)
        return oldest is not None and oldest[0] < before_ms

    def names(self, view: View, first_ms: int, last_ms: int) -> Iterator[str]:
        """Those that were added with a time in this range."""
        entries = takewhile(lambda each: each[0] <= last_ms, self._queue.scan(view, after=first_ms - 1))
        return (name for _, name in entries)

    def expire(self, txn: Transaction, before_ms: int, most: int) -> int:
        """Remove the oldest records, whatever the clock showed when they were added. Return how many went."""
        return self._remove(txn, list(islice(self._expired(txn, before_ms), most)))

    def take_due(self, txn: Transaction, before_ms: int, most: int) -> int:
        """Like `expire`, for a queue whose times are appointments on the wall clock."""
        due = takewhile(lambda each: each[0] < before_ms, self._queue.scan(txn))
        return self._remove(txn, list(islice(due, most)))

    def forget(self, txn: Transaction, before_ms: int, most: int) -> int:
        """Take older records off the queue, so that they never expire. Return how many."""
        due = list(islice(self._expired(txn, before_ms), most))
        for time_ms, name in due:
            self.cancel(txn, time_ms, name)
        return len(due)

    def _expired(self, view: View, before_ms: int) -> Iterator[tuple[int, str]]:
        entries = self._queue.scan(view)
        while (entry := next(entries, None)) and entry[0] < before_ms:
            if view.clock.is_before(entry[0], before_ms):
                yield entry
            elif (end_ms := view.clock.period_end_ms(entry[0])) is not None:  # the clock was behind until then
                entries = self._queue.scan(view, after=max(end_ms, entry[0]))
            else:
                return

    def _remove(self, txn: Transaction, due: list[tuple[int, str]]) -> int:
        for time_ms, name in due:
            self.cancel(txn, time_ms, name)
            self._drop(txn, time_ms, name)
        return len(due)


class TimelineExpiryQueue(ExpiryQueue):
    """One whose times are points of the clock's timeline."""

    def _expired(self, view: View, before_ms: int) -> Iterator[tuple[int, str]]:
        point = view.clock.point_before(before_ms)
        return takewhile(lambda each: each[0] < point, self._queue.scan(view))


R = TypeVar("R")


class TableSweep(Generic[R]):
    """Expires the records of a table that has no queue, by reading all of it in steps. `time_s` dates a record."""

    def __init__(self, table: Table[R], key: Callable[[R], Key], time_s: Callable[[R], float]) -> None:
        self._table = table
        self._key = key
        self._time_s = time_s
        self._after: Key | None = None

    def __call__(self, txn: Transaction, before_ms: int, most: int) -> bool:
        """Look at the next `most` records, and return whether more follow."""
        records = list(islice(self._table.scan(txn, after=self._after), most))
        for record in records:
            if txn.clock.is_before(self._time_s(record) * 1000, before_ms):
                self._table.delete(txn, self._key(record))
        self._after = self._key(records[-1]) if len(records) == most else None
        return self._after is not None
