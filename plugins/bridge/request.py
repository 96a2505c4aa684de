"""One request to the Bridge API: its parameters, and the links of its answer."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeVar
from urllib.parse import quote, urlencode

from msgspec import Struct, structs

from gateway.plant.common.localized_text import Text, plain, translate
from gateway.plugin import BadInput, Call, Gateway, NotFound, View, coerce, normalize_key, quoted, read_time
from gateway.web.access import OPERATORS
from gateway.web.call import whole_number
from plugins.bridge import negotiation
from plugins.bridge.hal import Link, Resource, ms, plain_id
from plugins.bridge.negotiation import family
from plugins.bridge.settings import BRIDGE_BASE, BridgeSettings

T = TypeVar("T")
Word = TypeVar("Word", bound=str)
Parameters = Mapping[str, list[str]]
Children = dict[str, list[tuple[str, Collection[str]]]]
"""For each collection, the routes that lie directly below any one of its members, with their roles."""

_BASE = re.compile(r"/ffwebservices?/api/v[123]/")
_HOST = re.compile(r"[\w.:\[\]-]{1,260}", re.ASCII)
_LOST_PLUS = re.compile(r"(?<=\d\d:\d\d)(\S*) (\d\d:?\d\d)$")  # a zone's `+` that was not escaped in a query
_WRAPPERS = ("properties", "specification", "shift", "timePeriod")
_YEAR_9000 = 2.2e11


RecentCounts = dict[int, tuple[float, int | None]]
"""A cache of the totals of long lists: by a hash of path and filters, when each expires and its value."""


class BridgeRequest:
    """`path` is relative to the API's base. `parameters` are those of the query, or of a search."""

    def __init__(
        self,
        gateway: Gateway,
        call: Call,
        children: Children,
        path: str,
        parameters: Parameters,
        recent_counts: RecentCounts,
    ) -> None:
        self.recent_counts = recent_counts
        self.gateway, self.call, self.path, self.parameters = gateway, call, path, parameters
        self.base = _base_url(gateway, call)
        self.sdk_forms = gateway.section(BridgeSettings).sdk_forms
        self._children = children
        self.method, self.query = "GET", parameters  # what the links to other pages repeat
        self._languages = negotiation.languages(call.header("Accept-Language"))
        self.language = next(each for each in map(family, self._languages) if each in negotiation.LANGUAGES)

    @property
    def view(self) -> View:
        """Do not keep it across an `await`."""
        return self.gateway.view()

    def may(self, roles: Collection[str]) -> bool:
        return self.call.grant is not None and any(role in self.call.grant.roles for role in roles)

    def json(self, shape: type[T]) -> T:
        if self.call.body.strip():
            negotiation.check_json(self.call.header("Content-Type"))
        return self.call.json(shape)

    def record(self, shape: type[T]) -> T:
        """A body that may also be nested the way that we show it: `material: {id}` is read as `materialId`."""
        return coerce(_flattened(self.json(dict[str, Any])), shape, self.gateway.settings.limits.identifier_chars)

    def text(self, text: Text) -> str:
        """In the best language that it has."""
        families = set(map(family, text))
        return translate(text, next((tag for tag in self._languages if family(tag) in families), ""))

    def reworded(self, text: Text, wording: str | None) -> Text:
        """`text`, after the client has changed what it was shown. The other languages stay."""
        if wording is None or wording == self.text(text):
            return text
        shown = self.text(text)
        return {tag: wording if old == shown else old for tag, old in text.items()} or plain(wording)

    def values(self, name: str) -> list[str]:
        """The values of a filter. It may be given several times, and any one of them has to match."""
        return list(dict.fromkeys(value.strip() for value in self.parameters.get(name, ()) if value.strip()))

    def value(self, name: str) -> str:
        return next(iter(self.values(name)), "")

    def listed(self, name: str) -> list[str]:
        """Values that hold no comma themselves, and so may be separated by commas too."""
        parts = (part.strip() for value in self.values(name) for part in value.split(","))
        return list(dict.fromkeys(filter(None, parts)))

    def ids(self, name: str) -> list[str]:
        return [plain_id(each) for each in self.listed(name)]

    def words(self, name: str, choices: Iterable[Word]) -> list[Word]:
        known = list(choices)
        return [word(name, each, known) for each in self.listed(name)]

    def refuse(self, names: Iterable[str], reason: str) -> None:
        """For the filters of FORCE that cannot be applied here. Passing over one would give a wrong answer."""
        for name in filter(self.value, names):
            raise BadInput(f"{name}: this filter is not supported, since {reason}; leave it out")

    def flag(self, name: str) -> bool | None:
        return word(name, self.value(name), ("true", "false")) == "true" if self.value(name) else None

    def number(self, name: str, default: int, least: int = 0, most: int = 2**31 - 1) -> int:
        return whole_number(name, self.value(name), least, most) if self.value(name) else default

    def time(self, name: str) -> float | None:
        """A parameter, in seconds since 1970."""
        return self.read_time(name, _LOST_PLUS.sub(r"\1+\2", self.value(name))) if self.value(name) else None

    def span(self) -> tuple[float | None, float | None]:
        """`startDate` and `endDate`."""
        start, end = self.time("startDate"), self.time("endDate")
        if start is not None and end is not None and end < start:
            raise BadInput("endDate: it is before startDate")
        return start, end

    def span_ms(self) -> tuple[int | None, int | None]:
        start, end = self.span()
        return None if start is None else ms(start), None if end is None else ms(end)

    def times_ms(self, body: Struct, **names: str) -> dict[str, int]:
        """Like `given`, for fields that hold times."""
        sent = {name: text for name, text in given(body, **names).items() if text}
        wire = {each.name: each.encode_name for each in structs.fields(body)}
        return {name: ms(self.read_time(wire[names[name]], text)) for name, text in sent.items()}

    def read_time(self, name: str, text: str) -> float:
        seconds = read_time(text, self.gateway.zone, name).timestamp()
        if not -86_400 <= seconds < _YEAR_9000:
            raise BadInput(f"{name}: {quoted(text)} is not between the years 1970 and 8900")
        return seconds

    def link(self, path: str, method: str = "GET", /, **query: str | int | list[str]) -> Link:
        href = self.base + path + ("?" + urlencode(query, doseq=True, quote_via=quote, safe=":,") if query else "")
        return Link(method, method == "GET", href)

    def resource(self, properties: T, path: str | None = None, /, **links: Link | str | None) -> Resource[T]:
        """`path` is its own, by default the one asked for. A link is a `Link`, a path to GET, or None for no link."""
        own = self.link(self.path, "GET", **self.parameters) if path is None else self.link(path)
        others = {name: self.link(to) if isinstance(to, str) else to for name, to in links.items() if to}
        return Resource(properties, {"self": own, **others})

    def member(self, properties: T, path: str, /, **links: Link | str | None) -> Resource[T]:
        """A member of a collection. It also links to all that the client may read directly below it."""
        below = self._children.get(path.rpartition("/")[0], ())
        children = {name: f"{path}/{name}" for name, roles in below if self.may(roles)}
        return self.resource(properties, path, **children | links)

    def changes(self, path: str, roles: Collection[str] = OPERATORS) -> dict[str, Link | None]:
        """The links that change and delete a resource, for a client that may."""
        return {"update": self.action(path, "PUT", roles), "delete": self.action(path, "DELETE", roles)}

    def action(self, path: str, method: str = "POST", roles: Collection[str] = OPERATORS) -> Link | None:
        return self.link(path, method) if self.may(roles) else None


def found(thing: T | None, kind: str, identifier: str) -> T:
    """What the path names, or 404."""
    if thing is None:
        raise NotFound(f"there is no {kind} with the id {quoted(identifier)}")
    return thing


def referred(thing: T | None, field: str, identifier: str) -> T:
    """What a field of the body names, or 400."""
    if thing is None:
        raise BadInput(f"{field}: nothing has the id {quoted(identifier)}; create it first")
    return thing


def unchanged(field: str, sent: str | None, own: str) -> None:
    """An id follows from a record's number, so a change to that would make another record."""
    if sent and sent != own:
        raise BadInput(f"{field}: it cannot be changed; delete this and create another")


def given(body: Struct, **names: str) -> dict[str, Any]:
    """The fields of a body that the client sent, each under the name that the plant has for it."""
    return {ours: value for ours, theirs in names.items() if (value := getattr(body, theirs)) is not None}


def word(name: str, text: str, choices: Collection[Word]) -> Word:
    """One of the choices, whatever its letter case."""
    for choice in choices:
        if normalize_key(choice) == normalize_key(text):
            return choice
    raise BadInput(f"{name}: expected one of {', '.join(choices)}, got {quoted(text)}")


def _flattened(body: dict[str, Any]) -> dict[str, Any]:
    inner: dict[str, Any] = {}
    for name, value in body.items():
        if isinstance(value, dict) and name in _WRAPPERS:
            inner |= _flattened(value)
        elif isinstance(value, dict) and "id" in value:
            inner[name + "Id"] = value["id"]
    outer = {name: value for name, value in body.items() if name not in _WRAPPERS}
    for name in ("operations", "breaks"):
        if isinstance(outer.get(name), list):
            outer[name] = [_flattened(each) if isinstance(each, dict) else each for each in outer[name]]
    return inner | outer


def _base_url(gateway: Gateway, call: Call) -> str:
    """Links lead back the way that the client came."""
    request: Any = call.request
    used = _BASE.match(request.path.decode(errors="replace") + "/")
    origin = gateway.section(BridgeSettings).public_url.rstrip("/")
    if not origin:
        host, own = call.header("Host"), request.getHost()
        if not _HOST.fullmatch(host):
            name = getattr(own, "host", "localhost")
            host = (f"[{name}]" if ":" in name else name) + f":{getattr(own, 'port', 80)}"
        origin = ("https://" if request.isSecure() else "http://") + host
    return origin + (used[0] if used else BRIDGE_BASE)
