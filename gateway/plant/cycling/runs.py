"""Which cell a cycler channel is testing.

A run begins when a cabinet accepts a START, and is over when its REPORT has come. The cabinet names no run
in what it sends, REPORTs may be late or missing, and people start channels by hand. A barcode on the wrong
record is worse than none, so a run is given up as soon as the channel is seen to begin another.
"""

from typing import Any

from msgspec import Struct

ENDING_STATES = frozenset({"Finish", "StartFailed", "ReversePolarity", "NoLoad", "StandBy"})
_IDLE_STATES = frozenset({"StandBy", "NoLoad"})
REPORT_DELAY_S = 60  # past it a REPORT counts as lost, or one loss would shift every later barcode by a run


class Run(Struct, omit_defaults=True):
    """One test of one cell on a channel."""

    barcode: str
    process: str
    order: str = ""
    began: bool = False  # the channel has been seen running it
    ended_at: float = 0
    stopped: bool = False
    finished: bool = False
    reported: bool = False

    def fields(self) -> dict[str, Any]:
        return {"barcode": self.barcode, "process": self.process, "order": self.order}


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

    def follow(self, state: str, previous: str | None, now: float) -> Run | None:
        """Follow the channel into a state, and return the run that the state belongs to."""
        run = self.current
        if run is None:
            return None
        if state == "Running":
            if (run.ended_at or run.reported) and previous != "Running":  # begun by hand, or not bound yet
                self.current, self.earlier = None, run if run.began and not run.reported else None
                return None
            run.began = True
        elif state in ENDING_STATES and state != previous and (run.began or state not in _IDLE_STATES):
            already, run.ended_at = run.ended_at, run.ended_at or now
            if already and run.reported and not run.stopped:
                return None
            return run
        return None if run.reported else run

    def report(self, record_path: str, now: float) -> Run | None:
        """Close the run that a REPORT belongs to, and return it."""
        run, earlier = self.bound(), self.earlier
        self.earlier = None
        if earlier and not (run and run.barcode in record_path and earlier.barcode != run.barcode):
            overtaken = run and not run.ended_at and (not run.began or now - earlier.ended_at < REPORT_DELAY_S)
            if overtaken or (earlier.barcode in record_path and not (run and run.barcode == earlier.barcode)):
                return earlier
        if run:
            run.reported = True
        return run
