"""The summaries of operating states. Durations are milliseconds; a ratio of 1 is 100 %."""

from gateway.plant.common.ids import now_ms
from gateway.plant.production import oee, orders, workplace_states
from gateway.plant.production.oee import Figures
from plugins.bridge.api import Api
from plugins.bridge.hal import PagedResource, Shape, ratio
from plugins.bridge.paging import BY_OFFSET, Page, whole_or_by_offset
from plugins.bridge.recorded.occupancy import Occupancy
from plugins.bridge.recorded.scope import WINDOW, figures_of, window, workplace_number
from plugins.bridge.request import BridgeRequest
from plugins.bridge.resources.catalogues import STATE_FILTERS, OperatingStateProperties, operating_state, wanted_states

_QUERY = (*WINDOW, *BY_OFFSET, *STATE_FILTERS)


class StateTotal(Shape):
    """How long, and how often, one operating state occurred."""

    operating_state: OperatingStateProperties
    duration: int
    frequency: int


class StateSummary(Shape):
    """The totals of the operating states, and the times and ratios of all of them together."""

    elements: list[StateTotal]
    production_time: int
    setup_time: int
    scheduled_operating_time: int
    availability: float | None
    execution_time: int  # FORCE has this name for an operation, and the next for a workplace
    occupancy_time: int
    processing_time: int
    occupancy_rate: float | None
    setup_reduction: float | None
    process_availability: float | None


def add_routes(api: Api) -> None:
    reply = PagedResource[StateSummary]

    @api.route("GET", "workplaces/<workplace_id>/operatingStateSummary", query=_QUERY, reply=reply)
    async def workplace_state_summary(request: BridgeRequest, workplace_id: str) -> object:
        """How long and how often a workplace was in each state, and its availability."""
        number = workplace_number(request, workplace_id)
        start_ms, end_ms = window(request)
        asked = (start_ms, min(end_ms, now_ms(request.view)))
        figures = await figures_of(request, number, asked)
        occupancy = await Occupancy.of_workplace(request, number, asked)
        processed_ms = await occupancy.production_ms(number)
        page = _totals(request, workplace_states.totals(request.view, number, [asked]))
        summary = _summary(page, figures, occupancy, processed_ms)
        return page.resource(request, summary, workplace=f"workplaces/{workplace_id}")

    @api.route("GET", "operations/<operation_id>/operatingStateSummary", query=_QUERY, reply=reply)
    def operation_state_summary(request: BridgeRequest, operation_id: str) -> object:
        """The same for the time in which an operation was in progress."""
        view = request.view
        orders.require_operation(view, operation_id)
        asked = window(request)
        page = _totals(request, oee.operation_states(view, operation_id, asked))
        occupancy = Occupancy.of_operation(request, operation_id, asked)
        processed_ms = sum(
            oee.of_operation(view, operation_id, each).production_ms for each in occupancy.stretches(("PROCESSING",))
        )
        summary = _summary(page, oee.of_operation(view, operation_id, asked), occupancy, processed_ms)
        return page.resource(request, summary, operation=f"operations/{operation_id}")


def _totals(request: BridgeRequest, totals: dict[str, workplace_states.Total]) -> Page[StateTotal]:
    rows = [
        StateTotal(operating_state(request, state), totals[name].duration_ms, totals[name].frequency)
        for name, state in wanted_states(request).items()
        if name in totals
    ]
    return whole_or_by_offset(request, rows)


def _summary(page: Page[StateTotal], figures: Figures, occupancy: Occupancy, processed_ms: int) -> StateSummary:
    """`processed_ms` is the production time within PROCESSING."""
    occupied_ms, processing_ms = occupancy.duration_ms(), occupancy.duration_ms(("PROCESSING",))
    return StateSummary(
        elements=list(page.found),
        production_time=figures.production_ms,
        setup_time=figures.setup_ms,
        scheduled_operating_time=figures.scheduled_ms,
        availability=figures.availability,
        execution_time=occupied_ms,
        occupancy_time=occupied_ms,
        processing_time=processing_ms,
        occupancy_rate=ratio(occupied_ms, figures.scheduled_ms),
        setup_reduction=ratio(processing_ms, occupied_ms),
        process_availability=ratio(processed_ms, processing_ms),
    )
