"""How long a machine and its people have worked on an operation."""

from msgspec import Struct, field

from gateway.plant import phases, states
from gateway.plant.naming import now_ms
from gateway.store.transaction import View


class Work(Struct):
    setup_ms: int = 0
    processing_ms: int = 0


class Durations(Work):
    """`processing_ms` is the whole time in that phase. `production_ms` is the part in which the workplace ran."""

    production_ms: int = 0
    staff: dict[str, Work] = field(default_factory=dict)  # by staff number


def of(view: View, operation_id: str, until_ms: int | None = None) -> Durations:
    """From the operation's beginning until a time, such as the end of a shift, or until now."""
    until_ms = now_ms(view) if until_ms is None else min(until_ms, now_ms(view))
    found = Durations()
    for span in phases.spans_of(view, operation_id):
        end_ms = until_ms if span.end_ms is None else min(span.end_ms, until_ms)
        if span.phase not in phases.IN_PROGRESS or end_ms <= span.start_ms:
            continue
        for work in [found, found.staff.setdefault(span.staff, Work())] if span.staff else [found]:
            if span.phase == "SETUP":
                work.setup_ms += end_ms - span.start_ms
            else:
                work.processing_ms += end_ms - span.start_ms
        if end_ms == span.end_ms:
            found.production_ms += span.production_ms
        elif span.phase == "PROCESSING":
            found.production_ms += states.production_ms(view, span.workplace, [(span.start_ms, end_ms)])
    return found
