"""Which rows a query is about."""

from typing import Any

from msgspec import Struct, field

TEXT_FIELDS = ("serial", "order", "product", "process", "equipment", "tray", "code", "text")
NUMBER_FIELDS = ("position", "channel", "attempt")
GROUPINGS = ("process", "equipment", "position", "channel", "order", "product", "shift", "day")
MOST_ITEMS = 10_000  # of a report


class Filter(Struct):
    """A row must be from `since_ms` on and before `until_ms`, and have one of the given values in each field."""

    since_ms: int | None = None
    until_ms: int | None = None
    fields: dict[str, list[Any]] = field(default_factory=dict)  # also `passed` and `defect`

    def without(self, *names: str) -> "Filter":
        return Filter(self.since_ms, self.until_ms, {name: v for name, v in self.fields.items() if name not in names})
