"""Holds the gateway's durations against the true time."""

from typing import NamedTuple


class Moment(NamedTuple):
    true_s: float
    life: int  # how many times the gateway has started
    is_right: bool  # its wall clock


class Stopwatch:
    """Across a start only the wall clock tells the time, so there a duration is judged once the clock is right.

    After a step that is never undone, nobody can know how long the gateway was down.
    """

    def __init__(self, world):
        self._world = world
        self.stepped_for_good = False

    def read(self):
        box = self._world.box
        return Moment(self._world.timeline.now, box.starts, not box.boot_error_s)

    def check(self, name, measured_s, began, ended):
        """`began` and `ended` are each two moments: before the request, and after its answer."""
        least_s, most_s = ended[0].true_s - began[1].true_s, ended[1].true_s - began[0].true_s
        if began[0].life != ended[1].life:
            if self.stepped_for_good or not all(each.is_right for each in ended) or ended[0].life != ended[1].life:
                return
            if not all(each.is_right for each in began):  # the time off may all be put before the wrong boot
                least_s = 0
        self._world.tally["durations checked"] += 1
        complaint = f"{name} is {measured_s} s, and took {least_s:.3f} to {most_s:.3f} s"
        self._world.ledger.require(least_s - 0.01 <= measured_s <= most_s + 0.01, "elapsed time", complaint)
