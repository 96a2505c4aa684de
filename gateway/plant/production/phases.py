"""The seven phases of an operation: the moves between them, and the record of those moves."""

from msgspec import Struct, field, structs

from gateway.base.errors import BadInput, Refusal, quoted
from gateway.plant import history
from gateway.plant.common.expiry import TimelineExpiryQueue
from gateway.plant.common.ids import next_id, now_ms
from gateway.plant.common.index import FOREVER, Index, IndexEntry
from gateway.plant.common.intervals import Interval
from gateway.plant.production import orders, workplace_states, workplaces
from gateway.plant.production.events import OperationPhase
from gateway.plant.production.order_records import Operation, Phase, Progress
from gateway.plant.staff import logins
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View

MOVES: dict[Phase, tuple[Phase, ...]] = {
    "RELEASED": ("DISPATCHED", "SETUP", "PROCESSING"),
    "DISPATCHED": ("RELEASED", "SETUP", "PROCESSING"),
    "SETUP": ("PROCESSING", "INTERRUPTED"),
    "PROCESSING": ("SETUP", "INTERRUPTED", "COMPLETED"),
    "INTERRUPTED": ("DISPATCHED", "SETUP", "PROCESSING", "COMPLETED"),
    "COMPLETED": ("CLOSED",),
    "CLOSED": (),
}
IN_PROGRESS: tuple[Phase, ...] = ("SETUP", "PROCESSING")
FINISHED: tuple[Phase, ...] = ("COMPLETED", "CLOSED")


class StaffInterval(Struct, array_like=True):
    """A time for which somebody was logged in at the workplace."""

    staff: str
    start_ms: int
    end_ms: int = FOREVER


class PhaseSpan(Struct, array_like=True):
    """The time that an operation spent in one phase. Its times are points of the clock's timeline: see `dated`."""

    id: str
    operation_id: str
    phase: Phase
    workplace: str
    staff: str
    start_ms: int
    end_ms: int | None = None
    production_ms: int = 0  # once it has ended: how long the workplace produced during PROCESSING
    stints: list[StaffInterval] = field(default_factory=list)

    @property
    def interval(self) -> Interval:
        return self.start_ms, FOREVER if self.end_ms is None else self.end_ms


SPANS = Table("operations.phases", PhaseSpan)  # by id
SPAN_INDEX = Index("operations.phases")  # sorted by start; facets: operation, workplace, and setup at a workplace
_LATEST = Table("operations.phases.latest", str)  # by operation: the id of its latest span


def move(
    txn: Transaction, id: str, phase: Phase, workplace: str = "", staff: str = "", by: str = "", force: bool = False
) -> Progress:
    """Move an operation, or refuse with the reason. `force` is for an ERP, which may close it from any phase."""
    operation, before = orders.require_operation(txn, id), orders.progress(txn, id)
    order = orders.require_order(txn, operation.order_id)
    name = f"operation {quoted(operation.number)} of order {quoted(order.number)}"
    if force and phase == before.phase:
        return before
    if not force and phase not in MOVES[before.phase]:
        legal = "it can move to " + " or ".join(MOVES[before.phase]) if MOVES[before.phase] else "that is final"
        raise Refusal(f"{name} is {before.phase}, so it cannot move to {phase}; {legal}")
    workplace = _destination(txn, name, operation, before, phase, workplace)
    staff = staff or before.staff
    kept = "" if phase == "RELEASED" else workplace
    since_ms = max(now_ms(txn), txn.clock.dated_ms(before.since_ms))
    after = Progress(phase, since_ms, kept, staff if phase in IN_PROGRESS else "")
    store(txn, id, after)
    data = OperationPhase(
        **orders.describe(order, operation), phase=phase, previous=before.phase, workplace=workplace, staff=staff, by=by
    )
    history.publish(txn, order.number, data, [("order", order.number)])
    return after


def store(txn: Transaction, id: str, progress: Progress | None) -> None:
    """Record where an operation stands, without a check or an event. None is for one that was deleted."""
    time_ms = txn.clock.point()
    if progress and progress.since_ms < now_ms(txn):  # at another gateway of the site
        time_ms = txn.clock.timeline.point(progress.since_ms)
    span = _latest(txn, id)
    if span:
        time_ms = max(time_ms, span.start_ms, span.end_ms or 0)
    if progress and (waited := released_span(txn, id)):
        span, waited.id, waited.start_ms = waited, next_id(txn), min(waited.start_ms, time_ms)
    if span and span.end_ms is None:
        span.end_ms = time_ms
        if span.phase == "PROCESSING":
            span.production_ms = workplace_states.working_ms(txn, span.workplace, span.start_ms, time_ms)
        _put(txn, span)
        EXPIRY.add(txn, time_ms, span.id)
    if progress:
        orders.PROGRESS.put(txn, id, progress)
        span = PhaseSpan(next_id(txn), id, progress.phase, progress.workplace, progress.staff, time_ms)
        if span.phase in IN_PROGRESS:
            _update_staff_present(txn, span, time_ms)
        _put(txn, span)
        _LATEST.put(txn, id, span.id)
    else:
        orders.PROGRESS.delete(txn, id)
    orders.reindex_operation(txn, id)


def released_span(view: View, id: str) -> PhaseSpan | None:
    """The span of an operation that has never moved. It is not stored until then, which keeps downloads cheap."""
    listed = orders.OPERATION_INDEX.entry(view, id)
    if listed is None or orders.PROGRESS.has(view, id):
        return None
    start = min(view.clock.timeline.point(view.clock.dated_ms(listed.time_ms)), view.clock.point())
    return PhaseSpan(id, id, "RELEASED", "", "", start)


def spans_of(view: View, id: str) -> list[PhaseSpan]:
    """An operation's phases, oldest first."""
    found = [SPANS.get(view, each) for each in sorted(entry.id for entry in SPAN_INDEX.walk(view, ("operation", id)))]
    return [span for span in (*found, released_span(view, id)) if span]


def dated(view: View, span: PhaseSpan) -> PhaseSpan:
    """A span with dates for its start and end."""
    date_ms = view.clock.timeline.date_ms
    start_ms = date_ms(span.start_ms)
    return structs.replace(span, start_ms=start_ms, end_ms=span.end_ms and max(start_ms, date_ms(span.end_ms)))


def stays(view: View, id: str, among: tuple[Phase, ...] = IN_PROGRESS) -> list[tuple[str, Interval]]:
    """Where and when an operation was in these phases, oldest first. Phases that follow at one place are joined."""
    found: list[tuple[str, Interval]] = []
    for span in spans_of(view, id):
        if span.phase in among:
            start_ms, end_ms = dated(view, span).interval
            if found and (found[-1][0], found[-1][1][1]) == (span.workplace, start_ms):
                start_ms = found.pop()[1][0]
            found.append((span.workplace, (start_ms, end_ms)))
    return found


def in_progress(view: View, workplace: str) -> list[str]:
    """The ids of the operations that are in SETUP or PROCESSING at a workplace."""
    selection = orders.OPERATION_INDEX.select(view, {"workplace": [workplace], "phase": IN_PROGRESS})
    return [entry.id for entry in selection.entries()]


def update_staff(txn: Transaction, workplace: str) -> None:
    """Whoever is logged in at a workplace works on the operations that are in progress there."""
    for id in in_progress(txn, workplace):
        if span := _latest(txn, id):
            _update_staff_present(txn, span, txn.clock.point())
            SPANS.put(txn, span.id, span)


def _update_staff_present(view: View, span: PhaseSpan, time_ms: int) -> None:
    present = {login.staff for login in logins.at_workplace(view, span.workplace)}
    known = {stint.staff: stint for stint in span.stints if stint.end_ms == FOREVER}
    for staff in known.keys() - present:
        known[staff].end_ms = time_ms
    span.stints += [StaffInterval(staff, time_ms) for staff in sorted(present - known.keys())]


def _latest(view: View, id: str) -> PhaseSpan | None:
    if span_id := _LATEST.get(view, id):
        return SPANS.get(view, span_id)
    last = next(SPAN_INDEX.walk(view, ("operation", id), reverse=True), None)  # from a store of format 1
    return SPANS.get(view, last.id) if last else None


def _destination(view: View, name: str, operation: Operation, before: Progress, phase: Phase, wanted: str) -> str:
    """The workplace at which a move takes place."""
    present = before.workplace or operation.workplace
    if not wanted or wanted == present:
        if not present and (phase == "DISPATCHED" or (operation.group and phase in IN_PROGRESS)):
            raise BadInput(f"{name} has no workplace yet; name one")
        return present
    workplaces.require(view, wanted)
    if present and (before.phase in IN_PROGRESS or phase in FINISHED):
        raise Refusal(
            f"{name} is at workplace {quoted(present)}; to take it elsewhere, interrupt it and start it there"
        )
    if operation.group and wanted != operation.workplace and operation.group not in workplaces.groups_of(view, wanted):
        raise Refusal(f"{name} is for group {quoted(operation.group)}, and workplace {quoted(wanted)} is not in it")
    return wanted


def _put(txn: Transaction, span: PhaseSpan) -> None:
    SPANS.put(txn, span.id, span)
    span = dated(txn, span)
    # A finished operation no longer occupies its workplace, so it is listed only at the moment of the move.
    end_ms = span.start_ms if span.phase in FINISHED else span.interval[1]
    setup = span.workplace if span.phase == "SETUP" else ""
    facets = {"operation": span.operation_id, "workplace": span.workplace, "setup": setup}
    SPAN_INDEX.put(txn, IndexEntry(span.start_ms, span.id, span.start_ms, end_ms), facets)


def _drop(txn: Transaction, end_ms: int, id: str) -> None:
    if (span := SPANS.get(txn, id)) and _LATEST.get(txn, span.operation_id) == id:
        _LATEST.delete(txn, span.operation_id)
    SPANS.delete(txn, id)
    SPAN_INDEX.delete(txn, id)


EXPIRY = TimelineExpiryQueue("operations.phases", _drop)
