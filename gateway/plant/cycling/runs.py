"""Which cell a cycler channel is testing.

A run begins when a cabinet accepts a START, and is over when its REPORT has come. The cabinet names no run
in what it sends, REPORTs may be late or missing, and people start channels by hand. A barcode on the wrong
record is worse than none, so a run is given up as soon as the channel is seen to begin another.
"""

import re
from collections.abc import Callable
from typing import Any

from msgspec import Struct

ENDING_STATES = frozenset({"Finish", "StartFailed", "ReversePolarity", "NoLoad", "StandBy"})
START_FAULTS = frozenset({"StartFailed", "ReversePolarity", "NoLoad"})
RUN_FAULTS = frozenset({"Alarm", "ChangeStepFailed", "ResumeFailed"})
REPORT_DELAY_S = 60  # past it a REPORT counts as lost, or one loss would shift every later barcode by a run


class Run(Struct, omit_defaults=True):
    """One test of one cell on a channel."""

    barcode: str
    process: str
    order: str = ""
    began: bool = False  # the channel has been seen running it
    ended_at: float = 0
    stopped: bool = False
    finished: bool = False  # it has had its result
    reported: bool = False
    fault: str = ""  # the alarm that it has not run on from
    order_is_cells: bool = False  # the START named none
    forced: bool = False  # it was started in spite of a refusal, and gives no result

    def fields(self) -> dict[str, Any]:
        return {"barcode": self.barcode, "process": self.process, "order": self.order}

    def is_named_in(self, path: str, other: "Run | None") -> bool:
        """Whether a path holds the whole barcode. That of `CELL-12.fud` is not CELL-1."""
        if other and self.barcode != other.barcode and self.barcode in other.barcode:
            path = path.replace(other.barcode, "/")
        # A cabinet may put the date right behind the barcode.
        return bool(re.search(rf"(?<![A-Za-z0-9]){re.escape(self.barcode)}(?=20\d{{6}}|[^A-Za-z0-9]|$)", path))


class Runs(Struct, omit_defaults=True):
    """A channel's latest run, and the one before it while that one's REPORT may still come."""

    current: Run | None = None
    earlier: Run | None = None

    def bound(self) -> Run | None:
        return self.current if self.current and not self.current.reported else None

    def start(self, run: Run) -> None:
        last = self.bound()
        if last:
            self.earlier = last if last.began else None
        self.current = run

    def stop(self, now: float) -> None:
        if self.current and not self.current.finished:
            self.current.ended_at, self.current.stopped = now, True

    def follow(self, state: str, previous: str | None, message: str, now: float) -> Run | None:
        """Follow the channel into a state, and return the run that the state belongs to."""
        run = self.current
        if run is None:
            return None
        if state == "Running":
            if (run.ended_at or run.reported) and previous != "Running":  # begun by hand, or not bound yet
                self.current, self.earlier = None, run if run.began and not run.reported else None
                return None
            run.began = True
            run.fault = ""
        elif state in RUN_FAULTS:
            if not run.ended_at and (run.began or state != previous):
                run.fault = message or run.fault or state
        elif _ends(run, state, previous):
            already, run.ended_at = run.ended_at, run.ended_at or now
            if already and not run.began and state == "Finish":  # of a run by hand whose start was missed
                self.current = None
                return None
            if already and run.reported and not run.stopped:
                return None
            return run
        return None if run.reported else run

    def report(self, record_path: str, elapsed_s: Callable[[float], float]) -> Run | None:
        """Close the run that a REPORT belongs to, and return it."""
        run, earlier = self.bound(), self.earlier
        self.earlier = None
        if earlier:
            is_other_cell = not run or run.barcode != earlier.barcode
            if not (run and is_other_cell and run.is_named_in(record_path, earlier)):
                overtaken = run and not run.ended_at and (not run.began or elapsed_s(earlier.ended_at) < REPORT_DELAY_S)
                if overtaken or (is_other_cell and earlier.is_named_in(record_path, run)):
                    return earlier
        if run:
            run.reported = True
        return run


def _ends(run: Run, state: str, previous: str | None) -> bool:
    """Until a run has begun, StandBy and a repeated Finish are what the channel was left in."""
    if not run.began and state in START_FAULTS:
        return True
    return state in ENDING_STATES and state != previous and (run.began or bool(run.fault) or state != "StandBy")
