"""Keeps the clock's periods in the store, in the same commits as the records that hold its readings."""

from gateway.base.clock import SAVE_EVERY_S, Clock, Period
from gateway.store.journal import Journal
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View

_PAST = Table("clock.past", list[Period])
_PRESENT = Table("clock.present", Period)


class ClockRecord:
    """Loads a clock's periods, and saves what has changed of them."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._revision: int | None = None  # of the clock, when it was last saved
        self._saved_s = 0.0

    def load(self, view: View, journal: Journal) -> None:
        if present := _PRESENT.get(view, ()):
            self._clock.resume([*(_PAST.get(view, ()) or []), present])
        elif newest := next(journal.newest_first(), None):  # a store of format 1
            self._clock.resume([Period(0, min(newest.time_ms / 1000, view.now))])
        else:
            self._clock.resume([])

    def save(self, txn: Transaction) -> None:
        """Call this for every commit. It writes about once a second."""
        clock = self._clock
        if clock.revision != self._revision:
            _PAST.put(txn, (), list(clock.periods[:-1]))
        elif txn.now < self._saved_s + SAVE_EVERY_S:
            return
        _PRESENT.put(txn, (), clock.periods[-1])
        self._revision, self._saved_s = clock.revision, txn.now

    def forget_saved(self) -> None:
        """After a failed commit, which may have held the last save."""
        self._revision = None
