"""Finds records by their properties and by time, in pages and with a total, without reading the others.

A record is listed under each of its facets, such as `("phase", "SETUP")`, and under each period of 32 days
that it touches. Every such list is in the order of time and knows its length. A selection walks the shortest
list that it names, and tests the other conditions by look-up.
"""

import heapq
from collections.abc import Collection, Iterator, Mapping
from itertools import groupby

from msgspec import Struct

from gateway.store.table import Table
from gateway.store.transaction import Transaction, View

FOREVER = 2**62
Facet = tuple[str, str | int]
Position = tuple[int, str]  # an entry's time and id

_ALL: Facet = ("", "")
_PERIOD_MS = 32 * 86_400_000
_MOST_PERIODS = 12
_PERIOD, _LONG = "period", "long"  # a record that touches too many periods is in one list with its like


class IndexEntry(Struct, array_like=True, frozen=True, gc=False):
    """A record as an index lists it: its id, its sort time, and the period that it covers."""

    time_ms: int  # what the lists are sorted by
    id: str
    start_ms: int
    end_ms: int

    @property
    def position(self) -> Position:
        return self.time_ms, self.id

    def touches(self, start_ms: int, end_ms: int) -> bool:
        """Periods include their start and not their end. One of no length counts where it starts."""
        return self.start_ms < end_ms and (self.end_ms > start_ms or self.start_ms >= start_ms)


class _Listing(Struct, array_like=True, gc=False):
    entry: IndexEntry
    facets: list[Facet]


class _Length(Struct, array_like=True, gc=False):
    value: str | int
    length: int


class Index:
    """Declare one for each kind of record, and call `put` and `delete` whenever one changes."""

    def __init__(self, name: str) -> None:
        self._listings = Table(name + ".listed", _Listing)  # by id
        self._entries = Table(name + ".by", IndexEntry)  # by facet, time and id
        self._lengths = Table(name + ".lengths", _Length)  # by facet

    def entry(self, view: View, id: str) -> IndexEntry | None:
        listing = self._listings.get(view, id)
        return listing.entry if listing else None

    def put(self, txn: Transaction, entry: IndexEntry, facets: Mapping[str, str]) -> None:
        """List a record, in place of how it was listed. A facet with an empty value is passed over."""
        wanted: list[Facet] = [_ALL, *((name, value) for name, value in facets.items() if value), *_periods(entry)]
        listing, known = _Listing(entry, wanted), self._listings.get(txn, entry.id)
        if listing != known:
            self._listings.put(txn, entry.id, listing)
            self._move(txn, known, listing)

    def delete(self, txn: Transaction, id: str) -> None:
        if known := self._listings.get(txn, id):
            self._listings.delete(txn, id)
            self._move(txn, known, None)

    def count(self, view: View, facet: Facet = _ALL) -> int:
        found = self._lengths.get(view, facet)
        return found.length if found else 0

    def walk(
        self, view: View, facet: Facet = _ALL, after: Position | None = None, reverse: bool = False
    ) -> Iterator[IndexEntry]:
        """The entries of one list, oldest first."""
        return self._entries.scan(view, facet, after=(*facet, *after) if after else None, reverse=reverse)

    def has(self, view: View, facet: Facet, entry: IndexEntry) -> bool:
        return self._entries.has(view, (*facet, entry.time_ms, entry.id))

    def periods(self, view: View, start_ms: int, end_ms: int) -> list[Facet]:
        """The lists that hold every record which touches this time."""
        lengths = self._lengths.scan(view, _PERIOD, after=(_PERIOD, start_ms // _PERIOD_MS - 1))
        found: list[Facet] = [(_PERIOD, each.value) for each in lengths if int(each.value) * _PERIOD_MS < end_ms]
        return [*found, (_LONG, "")]

    def select(
        self, view: View, filters: Mapping[str, Collection[str]], start_ms: int | None = None, end_ms: int | None = None
    ) -> "Selection":
        """The records that have one of the given values in each facet, and touch the given time."""
        choices: list[list[Facet]] = [[(name, each) for each in set(values)] for name, values in filters.items()]
        if start_ms is None and end_ms is None:
            return Selection(self, view, choices, None)
        return Selection(
            self, view, choices, (-FOREVER if start_ms is None else start_ms, FOREVER if end_ms is None else end_ms)
        )

    def _move(self, txn: Transaction, old: _Listing | None, new: _Listing | None) -> None:
        before, after = old.facets if old else [], new.facets if new else []
        same = old is not None and new is not None and old.entry == new.entry
        for facet in before:
            if old and not (same and facet in after):
                self._entries.delete(txn, (*facet, *old.entry.position))
            if facet not in after:
                self._resize(txn, facet, -1)
        for facet in after:
            if new and not (same and facet in before):
                self._entries.put(txn, (*facet, *new.entry.position), new.entry)
            if facet not in before:
                self._resize(txn, facet, 1)

    def _resize(self, txn: Transaction, facet: Facet, change: int) -> None:
        if length := self.count(txn, facet) + change:
            self._lengths.put(txn, facet, _Length(facet[1], length))
        else:
            self._lengths.delete(txn, facet)


class Selection:
    """The outcome of `Index.select`. It is good for as long as its view is."""

    def __init__(self, index: Index, view: View, choices: list[list[Facet]], window: tuple[int, int] | None) -> None:
        self._index, self._view, self._window = index, view, window
        ways = [*choices, *([index.periods(view, *window)] if window else []), [_ALL]]
        self._walked = min(ways, key=self._length)
        self._tested = [choice for choice in choices if choice is not self._walked]

    def entries(self, after: Position | None = None, newest_first: bool = True) -> Iterator[IndexEntry]:
        """Lazily, going on from the `position` of an entry, which need not exist any more."""
        index, view, window = self._index, self._view, self._window
        lists = [index.walk(view, facet, after, newest_first) for facet in self._walked]
        merged = heapq.merge(*lists, key=lambda entry: entry.position, reverse=newest_first)
        for entry in lists[0] if len(lists) == 1 else (entry for entry, _ in groupby(merged)):
            if window and not entry.touches(*window):
                continue
            if all(any(index.has(view, facet, entry) for facet in choice) for choice in self._tested):
                yield entry

    def total(self) -> int:
        if self._tested or self._window:
            return sum(1 for _ in self.entries())
        return self._length(self._walked)

    def _length(self, facets: list[Facet]) -> int:
        return sum(self._index.count(self._view, facet) for facet in facets)


def _periods(entry: IndexEntry) -> list[Facet]:
    first, last = entry.start_ms // _PERIOD_MS, max(entry.start_ms, entry.end_ms) // _PERIOD_MS
    if last - first >= _MOST_PERIODS:
        return [(_LONG, "")]
    return [(_PERIOD, period) for period in range(first, last + 1)]
