"""How long a machine and its people have worked on an operation."""

from msgspec import Struct, field

from gateway.plant.common import intervals
from gateway.plant.production import phases, workplace_states
from gateway.plant.production.order_records import Phase
from gateway.plant.production.phases import StaffInterval
from gateway.store.transaction import View


class Work(Struct):
    """Time spent in setup and in processing."""

    setup_ms: int = 0
    processing_ms: int = 0

    def add(self, phase: Phase, duration_ms: int) -> None:
        if phase == "SETUP":
            self.setup_ms += duration_ms
        else:
            self.processing_ms += duration_ms


class Durations(Work):
    """`processing_ms` is the whole time in that phase. `production_ms` is the part in which the workplace ran."""

    production_ms: int = 0
    staff: dict[str, Work] = field(default_factory=dict)  # by staff number


def of(view: View, operation_id: str, until: int | None = None) -> Durations:
    """From the operation's beginning until a point of the timeline, such as the end of a shift, or until now.

    A person counts while named by the operation's latest move, or logged in at its workplace.
    """
    elapsed_ms = view.clock.timeline.elapsed_ms
    until_ms = view.clock.point() if until is None else min(until, view.clock.point())
    found = Durations()
    for span in phases.spans_of(view, operation_id):
        end_ms = until_ms if span.end_ms is None else min(span.end_ms, until_ms)
        if span.phase not in phases.IN_PROGRESS or end_ms <= span.start_ms:
            continue
        length_ms = elapsed_ms(span.start_ms, end_ms)
        found.add(span.phase, length_ms)
        stints = [*span.stints, *([StaffInterval(span.staff, span.start_ms)] if span.staff else [])]
        for staff in dict.fromkeys(stint.staff for stint in stints):
            times = ((stint.start_ms, stint.end_ms) for stint in stints if stint.staff == staff)
            if worked_ms := sum(elapsed_ms(*each) for each in intervals.clip(times, span.start_ms, end_ms)):
                found.staff.setdefault(staff, Work()).add(span.phase, worked_ms)
        if end_ms == span.end_ms and length_ms == end_ms - span.start_ms:  # else its time off has been revised since
            found.production_ms += span.production_ms
        elif span.phase == "PROCESSING":
            found.production_ms += workplace_states.working_ms(view, span.workplace, span.start_ms, end_ms)
    return found
