"""Queues of records by their age, so that retention reads nothing but what it removes."""

from collections.abc import Callable
from itertools import islice, takewhile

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

    def expire(self, txn: Transaction, before_ms: int, most: int) -> int:
        """Remove the oldest records, and return how many went."""
        due = list(islice(takewhile(lambda each: each[0] < before_ms, self._queue.scan(txn)), most))
        for time_ms, name in due:
            self.cancel(txn, time_ms, name)
            self._drop(txn, time_ms, name)
        return len(due)
