"""The last few minutes: how many messages came, how the store grew, and how late the reactor ran."""

from collections import deque
from itertools import pairwise
from typing import Any, NamedTuple

from twisted.application.service import Service
from twisted.internet.interfaces import IDelayedCall

from gateway.meters import Histogram, Meters
from gateway.runtime import Runtime, cancel
from gateway.store.store import Store

KEPT_S = 300
_LEAST_FOR_A_TREND_S = 10


class Sample(NamedTuple):
    at: float  # on the monotonic clock
    ok: int  # messages since the start
    refused: int
    used: int  # bytes of the store


class Vitals(Service):
    """Takes a sample every second."""

    def __init__(self, store: Store, meters: Meters, runtime: Runtime) -> None:
        self.started = runtime.now()
        self.lag_s = Histogram()
        self._samples: deque[Sample] = deque(maxlen=KEPT_S + 1)
        self._store, self._meters, self._runtime = store, meters, runtime
        self._timer: IDelayedCall | None = None

    def startService(self) -> None:
        super().startService()
        self._take(self._runtime.monotonic())

    def stopService(self) -> None:
        super().stopService()
        cancel(self._timer)

    def rates(self) -> list[tuple[float, float]]:
        """Accepted and refused messages a second, between each sample and the next."""
        return [_rate(*pair) for pair in pairwise(self._samples)]

    def recent_rate(self, seconds: int = 10) -> float:
        first, last = self._samples[max(0, len(self._samples) - seconds - 1)], self._samples[-1]
        return round(sum(_rate(first, last)), 1)

    def store(self) -> dict[str, Any]:
        """`full_in_s` is None while the store does not grow, or has not been watched for long enough."""
        first, last = self._samples[0], self._samples[-1]
        used, capacity, watched_s = self._store.used, self._store.usable, last.at - first.at
        growth = (last.used - first.used) / watched_s if watched_s >= _LEAST_FOR_A_TREND_S else 0
        return {
            "used_bytes": used,
            "capacity_bytes": capacity,
            "fill": round(used / capacity, 4),
            "growth_bytes_per_s": round(growth),
            "full_in_s": round(max(0, capacity - used) / growth) if growth > 0 else None,
        }

    def _take(self, due: float) -> None:
        now, counts = self._runtime.monotonic(), self._meters.messages
        self.lag_s.observe(max(0, now - due))
        ok = sum(count for (_, outcome), count in counts.items() if outcome == "ok")
        self._samples.append(Sample(now, ok, counts.total() - ok, self._store.used))
        self._timer = self._runtime.call_later(1, self._take, now + 1)


def _rate(first: Sample, last: Sample) -> tuple[float, float]:
    seconds = last.at - first.at or 1
    return round((last.ok - first.ok) / seconds, 1), round((last.refused - first.refused) / seconds, 1)
