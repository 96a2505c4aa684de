"""One clock for everybody, and the chance that the code under test draws on."""

import heapq
import random
from contextlib import contextmanager
from itertools import count
from unittest.mock import patch

from twisted.internet.base import DelayedCall


class Timeline:
    """Runs timers in the order of their times, and of their making where those are equal."""

    def __init__(self):
        self.now = 0.0
        self._heap, self._numbers = [], count()

    def add(self, host, delay_s, function, args, keywords):
        def enter(call):
            heapq.heappush(self._heap, (call.getTime(), next(self._numbers), host, call))

        call = DelayedCall(self.now + delay_s, function, args, keywords, lambda _: None, enter, lambda: self.now)
        enter(call)
        return call

    def step(self):
        """Run the next timer. Those of a host that has died never fire."""
        _, _, host, call = heapq.heappop(self._heap)
        if not (host.alive and call.active()):
            return
        if call.delayed_time > 0:
            call.activate_delay()
            call.resetter(call)
            return
        # A real clock moves between two calls, and loops that poll it count on that.
        self.now, call.called = max(self.now + 1e-7, call.time), True
        call.func(*call.args, **call.kw)


@contextmanager
def seeded(seed):
    """Make `random`, `secrets` and `uuid4` follow from a seed."""
    before, noise = random.getstate(), random.Random(f"{seed} noise").randbytes
    random.seed(f"{seed} jitter")
    try:
        with patch("os.urandom", noise), patch("random._urandom", noise):
            yield
    finally:
        random.setstate(before)
