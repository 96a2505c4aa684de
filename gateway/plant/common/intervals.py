"""Arithmetic on stretches of time. Each is a start and an end in milliseconds since 1970, without the end itself."""

from collections.abc import Iterable

Interval = tuple[int, int]


def union(intervals: Iterable[Interval]) -> list[Interval]:
    """Sorted, with those that overlap or meet joined, and the empty ones left out."""
    joined: list[Interval] = []
    for start, end in sorted(intervals):
        if joined and start <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(joined[-1][1], end))
        elif start < end:
            joined.append((start, end))
    return joined


def clip(intervals: Iterable[Interval], start_ms: int, end_ms: int) -> list[Interval]:
    return union((max(start, start_ms), min(end, end_ms)) for start, end in intervals)


def subtract(intervals: Iterable[Interval], holes: Iterable[Interval]) -> list[Interval]:
    left, ahead = [], union(holes)[::-1]
    for start, end in union(intervals):
        while ahead and ahead[-1][0] < end:
            hole_start, hole_end = ahead[-1]
            left.append((start, hole_start))
            start = max(start, hole_end)
            if hole_end > end:  # it may reach into the next one
                break
            ahead.pop()
        left.append((start, end))
    return [(start, end) for start, end in left if start < end]


def length(intervals: Iterable[Interval]) -> int:
    return sum(end - start for start, end in intervals)
