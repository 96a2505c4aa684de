"""A time axis that never goes back, for records that must stay in order: states of workplaces, phases of operations.

A point on it is in milliseconds, and equals the wall clock on a box whose clock has never been wrong. It takes no
part in a step of the clock. Points are turned into dates when they are read, so a correction of the clock corrects
the records without touching them.
"""

from bisect import bisect_right
from collections.abc import Iterable
from typing import NamedTuple

ENDLESS = 2**62
Interval = tuple[int, int]


class Section(NamedTuple):
    """A part of the axis in which dates go evenly. It includes the time off that follows it."""

    start: int
    end: int  # at or before the next one's start; what lies between was time off by a wrong clock, and did not pass
    length_ms: int  # more than `end - start` if the box turned out to have been off for longer
    to_date_ms: int  # what to add to a point
    to_elapsed_ms: int


class Timeline:
    """Converts between points and dates."""

    def __init__(self, sections: Iterable[Section]) -> None:
        """Oldest first. The last is endless."""
        self._sections: list[Section] = []
        for section in sections:
            last = self._sections[-1] if self._sections else None
            if last is None:
                start = -ENDLESS
            elif all(abs(old - new) <= 2 for old, new in zip(last[3:], section[3:], strict=True)):
                start = self._sections.pop().start
            else:
                start = section.start
            self._sections.append(section._replace(start=start, length_ms=section.length_ms + section.start - start))
        self._starts = [section.start for section in self._sections]

    def date_ms(self, point: int) -> int:
        section = self._at(point)
        return point if point == ENDLESS else min(point, section.end) + section.to_date_ms

    def point(self, date_ms: int) -> int:
        """Of a date that came twice, the later point. Of one that was skipped, the first point after it."""
        following = ENDLESS
        for section in reversed(self._sections):
            point = date_ms - section.to_date_ms
            if point >= section.start:
                return point if point < section.end else following
            following = section.start
        return following

    def points(self, dates: Interval) -> list[Interval]:
        """The parts of the axis that have these dates, oldest first."""
        parts = (
            (max(dates[0] - each.to_date_ms, each.start), min(dates[1] - each.to_date_ms, each.end))
            for each in self._sections
        )
        return [(start, end) for start, end in parts if start < end]

    def between(self, start: int, end: int) -> list[Interval]:
        """The parts of the axis between two points, without those that did not pass."""
        parts = ((max(start, each.start), min(end, each.end)) for each in self._sections)
        return [part for part in parts if part[0] < part[1]]

    def elapsed_ms(self, start: int, end: int) -> int:
        """The time that passed between two points."""
        first, last = self._at(start), self._at(end)
        return max(0, min(end, last.end) + last.to_elapsed_ms - min(start, first.end) - first.to_elapsed_ms)

    def passed_ms(self, dates: Iterable[Interval]) -> int:
        """The time that passed while the date was in these intervals."""
        return sum(
            max(0, min(end - each.to_date_ms, each.start + each.length_ms) - max(start - each.to_date_ms, each.start))
            for start, end in dates
            for each in self._sections
        )

    def _at(self, point: int) -> Section:
        return self._sections[max(0, bisect_right(self._starts, point) - 1)]
