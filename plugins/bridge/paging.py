"""The two kinds of paging: by offset for master data, and by time, newest first, for all that keeps growing.

A page by time reads only its own rows from an index. A `total` that no index knows is counted in short turns.
"""

import heapq
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby, islice, takewhile
from typing import Generic, TypeVar

import msgspec

from gateway.plant.common.index import IndexEntry, Selection
from gateway.plugin import BadInput, Table, yielding
from plugins.bridge.hal import (
    Collection,
    Elements,
    Link,
    PageCursor,
    PagedResource,
    Pagination,
    Resource,
    Rows,
    ms,
    stamp,
)
from plugins.bridge.request import BridgeRequest, word

T = TypeVar("T")
P = TypeVar("P")
Place = tuple[int, str]
"""A time in milliseconds, and an identifier that tells apart and orders the rows of that time."""
Scan = Callable[[Place | None, bool], Iterable[T]]
"""`scan(after, reverse)` gives rows lazily in the order of their places, leaving out `after` itself."""
Select = Callable[..., Selection]

DATES = ("startDate", "endDate")
BY_OFFSET = ("limit", "offset")
BY_TIME = ("limit", "offset", "paginationDirection", "paginationTimestamp", "paginationIdentifier")
LARGEST_PAGE = 100
_MOST_BYTES = 8 * 1024 * 1024
MOST_COUNTED = 50_000
_MOST_AT_ONE_TIME = 5000  # more than the cells of a tray, or the values of a report
_AFTER_ALL = "~"  # it sorts after every identifier
_REMEMBERED_ABOVE = 1000
_REMEMBERED_COUNTS, _REMEMBERED_S = 256, 60


@dataclass
class Page(Generic[T]):
    """One page of rows, with its pagination and links."""

    found: Sequence[T]
    pagination: Pagination
    links: dict[str, Link]

    def collection(self, name: str, show: Callable[[T], Resource[P]], **links: Link | None) -> Collection[P]:
        more = {relation: link for relation, link in links.items() if link}
        return Collection(self.pagination, {name: [show(row) for row in self.found]}, self.links | more)

    def rows(self, show: Callable[[T], P], **links: Link) -> Rows[P]:
        return Rows(Elements([show(row) for row in self.found]), self.pagination, self.links | links)

    def resource(self, request: BridgeRequest, properties: P, **paths: str) -> PagedResource[P]:
        """For `properties` that hold this page's rows."""
        links = {**self.links, **request.resource(properties, None, **paths).links}
        return PagedResource(properties, links, pagination=self.pagination)


def by_offset(request: BridgeRequest, rows: Iterable[T], total: int | None = None) -> Page[T]:
    """Without a `total`, all rows are read to count them."""
    limit, offset = request.number("limit", LARGEST_PAGE, 1, LARGEST_PAGE), request.number("offset", 0)
    rest = iter(rows)
    skipped = sum(1 for _ in islice(rest, offset))
    found = _bounded(islice(rest, limit))
    if total is None:
        total = skipped + len(found) + sum(1 for _ in rest)
    offsets = {"self": offset, "first": 0, "last": max(total - 1, 0) // limit * limit}
    if offset + limit < total:
        offsets["next"] = offset + limit
    if offset:
        offsets["prev"] = max(0, min(offset, total) - limit)
    links = {name: _link(request, limit=limit, offset=each) for name, each in offsets.items()}
    return Page(found, Pagination(offset, limit, len(found), total), links)


def whole_or_by_offset(request: BridgeRequest, rows: Sequence[T]) -> Page[T]:
    """The rows of a summary: all of them, unless the client asks for a page."""
    if len(rows) <= LARGEST_PAGE or any(map(request.value, BY_OFFSET)):
        return by_offset(request, rows, len(rows))
    return Page(rows, Pagination(0, len(rows), len(rows), len(rows)), {})


def by_key(request: BridgeRequest, table: Table[T], *choices: Iterable[str] | None) -> Page[T]:
    """The records of a table whose keys are in every choice that is not None, by offset."""
    view, narrowing = request.view, [set(choice) for choice in choices if choice is not None]
    if not narrowing:
        return by_offset(request, table.scan(view), table.count(view))
    return by_offset(request, filter(None, (table.get(view, key) for key in sorted(set.intersection(*narrowing)))))


def by_time(request: BridgeRequest, scan: Scan[T], place: Callable[[T], Place], total: int | None) -> Page[T]:
    """NEXT leads to older rows and PREVIOUS to newer ones. PREVIOUS from nowhere gives the oldest page."""
    limit, offset, start, older = _asked(request)
    rows = islice(scan(start, older), offset, None)
    found = _bounded(islice(rows, limit))
    if found and _pages_by_timestamp_alone(request):
        last_ms = place(found[-1])[0]
        found += islice(takewhile(lambda row: place(row)[0] == last_ms, rows), _MOST_AT_ONE_TIME)
    if not older:
        found.reverse()

    def link(towards: str, mark: PageCursor | None = None) -> Link:
        where = {"paginationTimestamp": mark.timestamp, "paginationIdentifier": mark.identifier} if mark else {}
        return _link(request, limit=limit, paginationDirection=towards, **where)

    links = {
        "self": request.link(request.path, request.method, **request.query),
        "first": link("NEXT"),
        "last": link("PREVIOUS"),
    }
    pagination = Pagination(None, limit, len(found), total)
    if found:
        newest, oldest = place(found[0]), place(found[-1])
        pagination.first_identifier, pagination.last_identifier = _cursor(newest), _cursor(oldest)
        if any(True for _ in scan(oldest, True)):
            links["next"] = link("NEXT", _cursor(oldest))
        if any(True for _ in scan(newest, False)):
            links["prev"] = link("PREVIOUS", _cursor(newest))
    return Page(found, pagination, links)


def _asked(request: BridgeRequest) -> tuple[int, int, Place | None, bool]:
    """The limit, the offset, the place to go on from, and whether that is towards older rows."""
    limit, offset = request.number("limit", LARGEST_PAGE, 1, LARGEST_PAGE), request.number("offset", 0)
    older = word("paginationDirection", request.value("paginationDirection") or "NEXT", ("NEXT", "PREVIOUS")) == "NEXT"
    time_s = request.time("paginationTimestamp")
    identifier = request.value("paginationIdentifier") or ("" if older else _AFTER_ALL)
    return limit, offset, None if time_s is None else (ms(time_s), identifier), older


def _pages_by_timestamp_alone(request: BridgeRequest) -> bool:
    """Such a client would miss the rest of a millisecond, so its page goes on to the end of one."""
    if "paginationIdentifier" in request.parameters:
        return False
    return request.sdk_forms or any(map(request.value, ("paginationDirection", "paginationTimestamp")))


async def filtered(
    request: BridgeRequest, scan: Scan[T], place: Callable[[T], Place], keep: Callable[[T], bool], total: int | None
) -> Page[T]:
    """Like `by_time`, for the rows that pass a test. Devices are answered while those are looked for."""
    limit, offset, start, older = _asked(request)
    runtime, found = request.gateway.runtime, list[T]()
    async for row in yielding(runtime, scan(start, older)):
        if keep(row):
            found.append(row)
            beyond = len(found) - offset - limit
            if beyond > _MOST_AT_ONE_TIME or (beyond > 0 and place(row)[0] != place(found[-2])[0]):
                break
    async for row in yielding(runtime, scan(place(found[0]), not older) if found and start else ()):
        if keep(row):
            found.append(row)
            break
    return by_time(request, in_memory(found, place), place, total)


async def counted(request: BridgeRequest, scan: Scan[T], keep: Callable[[T], bool] | None = None) -> int | None:
    """The number of rows that pass `keep`, or None if over `MOST_COUNTED` would have to be read.

    A long count is kept for the pages that follow, so that reading them all does not count once for each.
    """
    runtime = request.gateway.runtime
    recent = request.recent_counts
    key = hash(
        (request.path, frozenset((name, *values) for name, values in request.parameters.items() if name not in BY_TIME))
    )
    if request.value("paginationTimestamp") and key in recent and runtime.monotonic() < recent[key][0]:
        return recent[key][1]
    read = kept = 0
    async for row in yielding(runtime, islice(scan(None, True), MOST_COUNTED + 1)):
        read += 1
        kept += keep is None or keep(row)
    total = kept if read <= MOST_COUNTED else None
    recent.pop(key, None)
    if read > _REMEMBERED_ABOVE:
        recent[key] = runtime.monotonic() + _REMEMBERED_S, total
    if len(recent) > _REMEMBERED_COUNTS:
        del recent[next(iter(recent))]
    return total


async def by_index(
    request: BridgeRequest,
    select: Select,
    filters: Mapping[str, Sequence[str] | None],
    table: Table[T],
    tests: Sequence[Callable[[T], bool]] = (),
    span: tuple[int | None, int | None] | None = None,
) -> Page[T]:
    """The records that an index of the plant lists under the filters which are not None, and that pass the tests.

    They touch `span`, by default that of the dates.
    """
    facets, span = {name: values for name, values in filters.items() if values is not None}, span or request.span_ms()

    def scan(after: Place | None, reverse: bool) -> Iterator[IndexEntry]:
        return select(request.view, facets, *span).entries(after, reverse)

    def keep(entry: IndexEntry) -> bool:
        record = table.get(request.view, entry.id)
        return record is not None and all(test(record) for test in tests)

    if tests:
        page = await filtered(request, scan, _position, keep, await counted(request, scan, keep))
    else:
        is_listed = len(facets) < 2 and span == (None, None)
        total = select(request.view, facets).total() if is_listed else await counted(request, scan)
        page = by_time(request, select(request.view, facets, *span).entries, _position, total)
    records = _bounded(record for entry in page.found if (record := table.get(request.view, entry.id)))
    return Page(records, page.pagination, page.links)


def within(scan: Scan[T], place: Callable[[T], Place], start_s: float | None, end_s: float | None) -> Scan[T]:
    """Only the rows with `start_s <= time < end_s`. It seeks to the first, and stops at the last."""
    low = None if start_s is None else (ms(start_s), "")
    high = None if end_s is None else (ms(end_s), "")

    def bounded(after: Place | None, reverse: bool) -> Iterator[T]:
        if reverse:
            rows = scan(min(filter(None, (after, high)), default=None), True)
            return takewhile(lambda row: low is None or place(row) >= low, rows)
        rows = scan(max(filter(None, (after, low)), default=None), False)
        return takewhile(lambda row: high is None or place(row) < high, rows)

    return bounded


def merged(scans: Sequence[Scan[T]], place: Callable[[T], Place]) -> Scan[T]:
    """The rows of several scans in one order, each once."""

    def scan(after: Place | None, reverse: bool) -> Iterator[T]:
        rows = heapq.merge(*(each(after, reverse) for each in scans), key=place, reverse=reverse)
        return (next(same) for _, same in groupby(rows, place))

    return scan


def in_memory(rows: Iterable[T], place: Callable[[T], Place]) -> Scan[T]:
    """A scan of rows that were worked out and are few."""
    ordered = sorted(rows, key=place)

    def scan(after: Place | None, reverse: bool) -> Iterator[T]:
        if reverse:
            return (row for row in reversed(ordered) if after is None or place(row) < after)
        return (row for row in ordered if after is None or place(row) > after)

    return scan


def _bounded(rows: Iterable[T]) -> list[T]:
    """A client that counts offsets by itself would miss the rows that a shortened page left out, so it is refused."""
    found: list[T] = []
    size = 0
    for row in rows:
        size += len(msgspec.json.encode(row, enc_hook=str))
        if found and size > _MOST_BYTES:
            raise BadInput(f"limit: these rows are over {_MOST_BYTES >> 20} MiB together; ask for {len(found)} at most")
        found.append(row)
    return found


def _position(entry: IndexEntry) -> Place:
    return entry.position


def _cursor(place: Place) -> PageCursor:
    return PageCursor(stamp(place[0] / 1000), place[1])


def _link(request: BridgeRequest, /, **paging: str | int) -> Link:
    filters = {name: values for name, values in request.query.items() if name not in BY_TIME}
    return request.link(request.path, request.method, **filters, **paging)
