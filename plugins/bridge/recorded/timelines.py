"""The operating states and operation phases that were recorded, newest first."""

from collections.abc import Iterator
from typing import NamedTuple

from gateway.plant.common.index import FOREVER, IndexEntry
from gateway.plant.common.intervals import Interval
from gateway.plant.production import orders, phases, workplace_states
from gateway.plant.production.order_records import Phase
from gateway.plant.production.phases import PhaseSpan
from gateway.plant.production.workplaces import workplace_id as id_of
from plugins.bridge.api import Api
from plugins.bridge.hal import PagedResource, Rows, Shape, TimePeriod, period, stamp_ms
from plugins.bridge.paging import Page, Place, by_index, by_time, filtered, in_memory
from plugins.bridge.recorded.occupancy import Occupancy
from plugins.bridge.recorded.scope import PAGED, id_of_workplace, window, workplace_number
from plugins.bridge.request import BridgeRequest
from plugins.bridge.resources.catalogues import STATE_FILTERS, OperatingStateProperties, operating_state, wanted_states


class RecordedState(Shape):
    """A period in one operating state."""

    operating_state: OperatingStateProperties
    time_period: TimePeriod
    workplace_id: str


class RecordedPhase(Shape):
    """A period in one operation phase."""

    operation_phase_id: Phase
    operation_id: str
    workplace_id: str | None
    start_date: str
    end_date: str | None
    duration: int


class RecordedPhases(Shape):
    """A page of phases. The dates and the durations are those of all pages, in SETUP and PROCESSING."""

    elements: list[RecordedPhase]
    start_date: str | None
    end_date: str | None
    execution_time: int  # FORCE has this name for an operation, and the next for a workplace
    occupancy_time: int
    setup_phase_duration: int
    processing_phase_duration: int


class _Stretch(NamedTuple):
    workplace: str
    state: str
    start_ms: int
    end_ms: int


def add_routes(api: Api) -> None:
    of_states, of_phases = (*PAGED, *STATE_FILTERS), PagedResource[RecordedPhases]

    @api.route("GET", "workplaces/<workplace_id>/recordedOperatingStates", query=of_states, reply=Rows[RecordedState])
    async def workplace_states(request: BridgeRequest, workplace_id: str) -> Rows[RecordedState]:
        """The operating states that a workplace has been in."""
        return await _states(request, [(workplace_number(request, workplace_id), (0, FOREVER))])

    @api.route("GET", "operations/<operation_id>/recordedOperatingStates", query=of_states, reply=Rows[RecordedState])
    async def operation_states(request: BridgeRequest, operation_id: str) -> Rows[RecordedState]:
        """The operating states of an operation's workplace, cut to the time in which it was in progress there."""
        orders.require_operation(request.view, operation_id)
        return await _states(request, phases.stays(request.view, operation_id))

    @api.route("GET", "workplaces/<workplace_id>/recordedOperationPhases", query=PAGED, reply=of_phases)
    async def workplace_phases(request: BridgeRequest, workplace_id: str) -> object:
        """The phases that operations went through at a workplace."""
        number, asked = workplace_number(request, workplace_id), window(request)
        span = None if asked == (0, FOREVER) else asked
        page = await by_index(request, phases.SPAN_INDEX.select, {"workplace": [number]}, phases.SPANS, span=span)
        page.found = [phases.dated(request.view, each) for each in page.found]
        return _phases(request, page, await Occupancy.of_workplace(request, number, asked))

    @api.route("GET", "operations/<operation_id>/recordedOperationPhases", query=PAGED, reply=of_phases)
    def operation_phases(request: BridgeRequest, operation_id: str) -> object:
        """The phases that an operation has been in."""
        orders.require_operation(request.view, operation_id)
        asked = window(request)
        dated = (phases.dated(request.view, span) for span in phases.spans_of(request.view, operation_id))
        spans = [span for span in dated if IndexEntry(span.start_ms, span.id, *span.interval).touches(*asked)]
        page = by_time(request, in_memory(spans, _phase_place), _phase_place, len(spans))
        return _phases(request, page, Occupancy(request, spans, asked))


async def _states(request: BridgeRequest, stays: list[tuple[str, Interval]]) -> Rows[RecordedState]:
    """`stays` are in the order of time and do not overlap. A state is cut to its stay, but not to the dates."""
    view, (from_ms, until_ms) = request.view, window(request)
    asked = [(workplace, stay, (max(stay[0], from_ms), min(stay[1], until_ms))) for workplace, stay in stays]

    def place(row: _Stretch) -> Place:
        return row.start_ms, id_of(row.workplace)

    def scan(after: Place | None, reverse: bool) -> Iterator[_Stretch]:
        seek_ms = None if after is None else after[0] + 1 if reverse else after[0] - 1
        for workplace, (start_ms, end_ms), part in reversed(asked) if reverse else asked:
            # The state that was there when the stay began is listed at that time, and not at its own start.
            seek = None if not reverse and seek_ms is not None and seek_ms < start_ms else seek_ms
            for span in workplace_states.spans(view, workplace, part, seek, reverse):
                row = _Stretch(workplace, span.state, max(span.start_ms, start_ms), min(span.end_ms or FOREVER, end_ms))
                if after is None or (place(row) < after if reverse else place(row) > after):
                    yield row

    def show(row: _Stretch) -> RecordedState:
        state = operating_state(request, workplace_states.OPERATING_STATES[row.state])
        return RecordedState(state, _period(request, (row.start_ms, row.end_ms)), id_of(row.workplace))

    wanted = wanted_states(request)
    total = sum(
        each.frequency
        for workplace, _, part in asked
        for state, each in workplace_states.totals(view, workplace, [part]).items()
        if state in wanted
    )
    if len(wanted) == len(workplace_states.OPERATING_STATES):
        return by_time(request, scan, place, total).rows(show)
    return (await filtered(request, scan, place, lambda row: row.state in wanted, total)).rows(show)


def _phases(request: BridgeRequest, page: Page[PhaseSpan], occupancy: Occupancy) -> PagedResource[RecordedPhases]:
    stretches, occupied_ms = occupancy.stretches(), occupancy.duration_ms()
    shown = RecordedPhases(
        elements=[_show_phase(request, span) for span in page.found],
        start_date=stamp_ms(stretches[0][0] if stretches else None),
        end_date=stamp_ms(stretches[-1][1] if stretches else None),
        execution_time=occupied_ms,
        occupancy_time=occupied_ms,
        setup_phase_duration=occupancy.duration_ms(("SETUP",)),
        processing_phase_duration=occupancy.duration_ms(("PROCESSING",)),
    )
    return page.resource(request, shown)


def _period(request: BridgeRequest, interval: Interval) -> TimePeriod:
    start_ms, end_ms = interval
    return period(start_ms / 1000, None if end_ms == FOREVER else end_ms / 1000, request.view.now)


def _phase_place(span: PhaseSpan) -> Place:
    return span.start_ms, span.id


def _show_phase(request: BridgeRequest, span: PhaseSpan) -> RecordedPhase:
    time = _period(request, span.interval)
    workplace = id_of_workplace(span.workplace)
    return RecordedPhase(span.phase, span.operation_id, workplace, time.start_date, time.end_date, time.duration)
