"""The shapes of the Bridge API: resources, links, ids and times."""

from datetime import UTC, datetime, timedelta
from secrets import token_hex
from typing import Any, Generic, TypeVar, overload

from msgspec import Struct, field

P = TypeVar("P")
E = TypeVar("E")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Shape(Struct, rename="camel"):
    """A part of a request or a reply. Its fields are camelCase on the wire."""


class Link(Shape):
    """A link to another resource, or to an action."""

    method: str
    embeddable: bool
    href: str


class Resource(Struct, Generic[P]):
    """One resource, with its links and what is embedded."""

    properties: P
    links: dict[str, Link | list[Link]] = field(name="_links")
    embedded: dict[str, Any] = field(name="_embedded", default_factory=dict)


class PageCursor(Shape):
    """A place in a list that is ordered by time."""

    timestamp: str
    identifier: str


class Pagination(Shape):
    """Where a page lies in its list."""

    offset: int | None
    limit: int
    count: int
    total: int | None
    first_identifier: PageCursor | None = None
    last_identifier: PageCursor | None = None


class PagedResource(Resource[P], kw_only=True):
    """A resource whose `elements` are a page of a list."""

    pagination: Pagination


class Collection(Struct, Generic[P]):
    """A page of resources."""

    pagination: Pagination
    embedded: dict[str, list[Resource[P]]] = field(name="_embedded")
    links: dict[str, Link] = field(name="_links")


class Elements(Shape, Generic[P]):
    """A list of values."""

    elements: list[P]


class ListedCollection(Collection[P], Generic[P, E]):
    """A page of resources that is also given as rows. Some clients read the one, and some the other."""

    properties: Elements[E]


class Rows(Struct, Generic[P]):
    """A page of recorded values, which are no resources of their own."""

    properties: Elements[P]
    pagination: Pagination
    links: dict[str, Link] = field(name="_links")
    embedded: dict[str, Any] = field(name="_embedded", default_factory=dict)


class TimePeriod(Shape):
    """A start, an end and a duration in milliseconds."""

    start_date: str
    end_date: str | None  # None while it is open
    duration: int  # milliseconds


def new_id() -> str:
    return token_hex(16).upper()


def plain_id(text: str) -> str:
    """An id as we store it. Clients also write UUIDs in lower case and with dashes."""
    return text.strip().replace("-", "").upper()


def ms(seconds: float) -> int:
    return round(seconds * 1000)


@overload
def stamp(time_s: float) -> str: ...
@overload
def stamp(time_s: None) -> None: ...
def stamp(time_s: float | None) -> str | None:
    """Like `2019-01-21T13:00:00.000Z`."""
    if time_s is None:
        return None
    return (_EPOCH + timedelta(milliseconds=ms(time_s))).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def stamp_ms(time_ms: int | None) -> str | None:
    return None if time_ms is None else stamp(time_ms / 1000)


def amount(quantity: float) -> float:
    """A whole quantity is written without a fraction, since some clients read it as an integer."""
    return int(quantity) if quantity == int(quantity) else quantity


def ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def period(start_s: float, end_s: float | None, now: float = 0) -> TimePeriod:
    """One that is still open has lasted until `now`."""
    return TimePeriod(stamp(start_s), stamp(end_s), max(0, ms(now if end_s is None else end_s) - ms(start_s)))
