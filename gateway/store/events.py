"""The stored form of an event, filters on its type, and its CloudEvents form."""

import re
from collections.abc import Iterable
from datetime import tzinfo
from fnmatch import translate
from typing import Any
from urllib.parse import quote

import msgspec

from gateway.intake.times import TimeFormatter


class Event(msgspec.Struct, array_like=True, gc=False):
    """Something that happened. Treat it as read-only."""

    sequence: int
    origin: int  # drawn anew at each start, so that a restored or replaced store repeats no id
    time_ms: int
    type: str
    subject: str
    data: dict[str, Any]

    @property
    def id(self) -> str:
        return f"{self.origin:016x}{self.sequence:016x}"


class TypeFilter(dict[str, bool]):
    """Whether a type matches one of some patterns, such as `channel.*`: `wanted[event.type]`.

    A type that starts with `_` is a plugin's private queue, and matches only a pattern that does too.
    """

    def __init__(self, patterns: Iterable[str] = ("*",)) -> None:
        self.patterns = tuple(patterns)
        self._expressions = [(each.startswith("_"), re.compile(translate(each))) for each in self.patterns]

    def __missing__(self, kind: str) -> bool:
        private = kind.startswith("_")
        self[kind] = any(private == wanted and test.match(kind) for wanted, test in self._expressions)
        return self[kind]


class CloudEvent(msgspec.Struct, gc=False):
    """CloudEvents 1.0, with the sequence extension."""

    specversion: str
    id: str
    source: str
    type: str
    subject: str
    time: str
    sequence: str
    data: dict[str, Any]


class CloudEvents:
    """Converts stored events to CloudEvents."""

    def __init__(self, gateway_id: str, zone: tzinfo) -> None:
        self.source = "/gateways/" + quote(gateway_id)
        self._stamp = TimeFormatter(zone).milliseconds

    def to_cloudevent(self, event: Event) -> CloudEvent:
        time, sequence = self._stamp(event.time_ms), f"{event.sequence:020}"
        return CloudEvent("1.0", event.id, self.source, event.type, event.subject, time, sequence, event.data)

    def to_dict(self, event: Event) -> dict[str, Any]:
        """The CloudEvent as an expression sees it."""
        return msgspec.structs.asdict(self.to_cloudevent(event))

    def encode(self, event: Event) -> bytes:
        return msgspec.json.encode(self.to_cloudevent(event))

    def encode_batch(self, events: Iterable[Event]) -> bytes:
        return msgspec.json.encode([self.to_cloudevent(event) for event in events])
