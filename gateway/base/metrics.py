"""Counters that are cheap enough for the hot path."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Sequence

LATENCIES_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)
BATCH_SIZES = (1, 2, 5, 10, 25, 50, 100, 250, 1000, 5000)


class Histogram:
    """`counts[n]` values were at most `bounds[n]` and above the bound before; the last count is the rest."""

    def __init__(self, bounds: Sequence[float] = LATENCIES_S) -> None:
        self.bounds = bounds
        self.counts = [0] * (len(bounds) + 1)
        self.total = 0.0

    def observe(self, value: float, times: int = 1) -> None:
        self.counts[bisect_left(self.bounds, value)] += times
        self.total += value * times


class Metrics:
    """The counters and histograms since the process started."""

    def __init__(self) -> None:
        self.messages: Counter[tuple[str, str]] = Counter()  # by protocol, and "ok" or "refused"
        self.limits_reached: Counter[str] = Counter()  # by setting
        self.connections: Counter[str] = Counter()  # open now, by listener
        self.ack_latency_s: defaultdict[str, Histogram] = defaultdict(Histogram)  # by protocol
        self.commit_latency_s = Histogram()
        self.batch_size = Histogram(BATCH_SIZES)
        self.failed_commits = 0
