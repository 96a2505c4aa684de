"""Overall equipment effectiveness, from the calendar, the states that devices reported, and the bookings."""

from itertools import pairwise

from msgspec import Struct, field, structs

from gateway.plant.common import intervals
from gateway.plant.common.ids import now_ms
from gateway.plant.common.index import FOREVER
from gateway.plant.common.intervals import Interval
from gateway.plant.production import phases, quantities, shifts, workplace_states
from gateway.plant.production.quantities import Quantities
from gateway.store.transaction import View

_SLICE_MS = 32 * 86_400_000


class Figures(Struct):
    """The figures of two times add up. A ratio is None where there is nothing to divide by."""

    scheduled_ms: int = 0
    scheduled_production_ms: int = 0
    production_ms: int = 0  # whether it was scheduled or not
    setup_ms: int = 0
    made: Quantities = field(default_factory=Quantities)

    def plus(self, other: "Figures") -> "Figures":
        return Figures(
            self.scheduled_ms + other.scheduled_ms,
            self.scheduled_production_ms + other.scheduled_production_ms,
            self.production_ms + other.production_ms,
            self.setup_ms + other.setup_ms,
            self.made.plus(other.made),
        )

    @property
    def availability(self) -> float | None:
        return _ratio(self.scheduled_production_ms, self.scheduled_ms)

    @property
    def performance(self) -> float | None:
        """None too if what was made has no time per unit."""
        return None if self.made.total and not self.made.earned_ms else _ratio(self.made.earned_ms, self.production_ms)

    @property
    def quality(self) -> float | None:
        return _ratio(self.made.good, self.made.total)

    @property
    def oee(self) -> float | None:
        availability, performance, quality = self.availability, self.performance, self.quality
        if availability is None or performance is None or quality is None:
            return 0.0 if 0 in (availability, performance, quality) else None
        return availability * performance * quality


class CombinedFigures(Figures):
    """Several workplaces. One without a performance of its own has no part in theirs.

    Otherwise the pieces of a tester that reports no state would be credited to the running time of the others.
    """

    rated: Figures = field(default_factory=Figures)

    @property
    def performance(self) -> float | None:
        return self.rated.performance

    def including(self, workplace: Figures) -> "CombinedFigures":
        rated = self.rated if workplace.performance is None else self.rated.plus(workplace)
        return CombinedFigures(**structs.asdict(self.plus(workplace)), rated=rated)


def of_workplace(view: View, workplace: str, window: Interval) -> Figures:
    """Time that is still to come does not count. Give a long window in its `slices`."""
    start_ms, end_ms = window[0], min(window[1], now_ms(view))
    found = _times(view, workplace, intervals.union([(start_ms, end_ms)]))
    setups = phases.SPAN_INDEX.select(view, {"setup": [workplace]}, start_ms, end_ms).entries()
    spans = (phases.dated(view, span) for entry in setups if (span := phases.SPANS.get(view, entry.id)))
    found.setup_ms = view.clock.timeline.passed_ms(intervals.clip((each.interval for each in spans), start_ms, end_ms))
    found.made = quantities.between(view, ("workplace", workplace), *window)
    return found


def slices(view: View, workplace: str, window: Interval) -> list[Interval]:
    """A window, cut into parts that are each quick to work out."""
    first_shift = next(shifts.SHIFT_INDEX.walk(view, ("workplace", workplace)), None)
    known_from = min(
        first_shift.start_ms if first_shift else FOREVER, workplace_states.first_ms(view, workplace) or FOREVER
    )
    cuts = range(max(window[0], known_from) + _SLICE_MS, min(window[1], now_ms(view)), _SLICE_MS)
    return list(pairwise([window[0], *cuts, window[1]]))


def of_operation(view: View, id: str, window: Interval) -> Figures:
    """An operation has the time of its workplace while it is in SETUP or PROCESSING."""
    found, past = Figures(), (window[0], min(window[1], now_ms(view)))
    for workplace, stay in phases.stays(view, id):
        found = found.plus(_times(view, workplace, intervals.clip([stay], *past)))
    setups = (stay for _, stay in phases.stays(view, id, ("SETUP",)))
    found.setup_ms = view.clock.timeline.passed_ms(intervals.clip(setups, *past))
    found.made = quantities.between(view, ("operation", id), *window)
    return found


def operation_states(view: View, id: str, window: Interval) -> dict[str, workplace_states.Total]:
    found: dict[str, workplace_states.Total] = {}
    for workplace, stay in phases.stays(view, id):
        past = intervals.clip([stay], window[0], min(window[1], now_ms(view)))
        for state, total in workplace_states.totals(view, workplace, past).items():
            found[state] = found.get(state, workplace_states.Total()).plus(total.duration_ms, total.frequency)
    return found


def _times(view: View, workplace: str, windows: list[Interval]) -> Figures:
    scheduled = [each for window in windows for each in _scheduled(view, workplace, *window)]
    return Figures(
        view.clock.timeline.passed_ms(scheduled),
        workplace_states.production_ms(view, workplace, scheduled),
        workplace_states.production_ms(view, workplace, windows),
    )


def _scheduled(view: View, workplace: str, start_ms: int, end_ms: int) -> list[Interval]:
    """A workplace without any shift is taken to work around the clock, from its first state on."""
    if shifts.has_calendar(view, workplace):
        return shifts.operating_times(view, workplace, start_ms, end_ms)
    always = [(workplace_states.first_ms(view, workplace) or FOREVER, FOREVER)]
    return shifts.without_maintenance(view, workplace, intervals.clip(always, start_ms, end_ms))


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None
