"""The summaries of states and quantities, and the OEE report. Durations are milliseconds; a ratio of 1 is 100 %."""

from msgspec import field

from gateway.plant.common.ids import now_ms
from gateway.plant.common.index import FOREVER
from gateway.plant.production import oee, orders, quantities, workplace_states, workplaces
from gateway.plant.production.oee import Figures
from gateway.plant.production.order_records import product_id
from gateway.plant.production.quantities import Quantities
from plugins.bridge.api import Api
from plugins.bridge.hal import Resource, Shape, amount
from plugins.bridge.paging import BY_OFFSET, DATES, by_offset
from plugins.bridge.recorded.scope import window, workplace_number
from plugins.bridge.request import BridgeRequest, found
from plugins.bridge.resources.catalogues import OperatingStateProperties, operating_state

_REPORT_QUERY = ("workplaceId", "workplaceGroupId", *DATES, *BY_OFFSET)


class StateTotal(Shape):
    """How long, and how often, one operating state occurred."""

    operating_state: OperatingStateProperties
    duration: int
    frequency: int


class StateSummary(Shape):
    """The totals of all operating states, and the availability."""

    elements: list[StateTotal]
    production_time: int
    setup_time: int
    scheduled_operating_time: int
    availability: float | None


class Amounts(Shape):
    """Quantities by quality."""

    good: float = field(name="yield")
    scrap: float
    rework: float
    uncategorized: float = 0  # every booking here has a quality


class QuantityTotal(Shape):
    """The quantities of one material."""

    material_id: str | None
    material_number: str
    quantity_unit: str
    quantities: Amounts
    total_quantity: float


class QuantitySummary(Shape):
    """The quantities by material, with performance and quality rate."""

    elements: list[QuantityTotal]
    performance: float | None
    quality_rate: float | None


class Efficiency(Shape):
    """OEE and its three factors."""

    oee: float | None
    availability: float | None
    performance: float | None
    quality: float | None
    scheduled_operating_time: int
    production_time: int
    total_quantity: float


class WorkplaceEfficiency(Efficiency):
    """The OEE of one workplace."""

    workplace_id: str
    workplace_number: str


class EfficiencyReport(Efficiency):
    """The OEE of several workplaces, together and each."""

    elements: list[WorkplaceEfficiency]


def add_routes(api: Api) -> None:
    @api.route("GET", "workplaces/<workplace_id>/operatingStateSummary", query=DATES, reply=Resource[StateSummary])
    async def workplace_state_summary(request: BridgeRequest, workplace_id: str) -> Resource[StateSummary]:
        """How long and how often a workplace was in each state, and its availability."""
        number, (start_ms, end_ms) = workplace_number(request, workplace_id), window(request)
        end_ms = min(end_ms, now_ms(request.view))
        figures = await _figures(request, number, (start_ms, end_ms))
        totals = workplace_states.totals(request.view, number, [(start_ms, end_ms)])
        return request.resource(_state_summary(request, totals, figures), workplace=f"workplaces/{workplace_id}")

    @api.route("GET", "operations/<operation_id>/operatingStateSummary", query=DATES, reply=Resource[StateSummary])
    def operation_state_summary(request: BridgeRequest, operation_id: str) -> Resource[StateSummary]:
        """The same for the time in which an operation was in progress."""
        view = request.view
        orders.require_operation(view, operation_id)
        totals = oee.operation_states(view, operation_id, window(request))
        summary = _state_summary(request, totals, oee.of_operation(view, operation_id, window(request)))
        return request.resource(summary, operation=f"operations/{operation_id}")

    @api.route("GET", "workplaces/<workplace_id>/quantitySummary", query=DATES, reply=Resource[QuantitySummary])
    def workplace_quantity_summary(request: BridgeRequest, workplace_id: str) -> Resource[QuantitySummary]:
        """What a workplace has made of each material, its performance and its quality rate."""
        view, number, (start_ms, end_ms) = request.view, workplace_number(request, workplace_id), window(request)
        made = quantities.by_material(view, ("workplace", number), start_ms, end_ms)
        production_ms = workplace_states.production_ms(view, number, [(start_ms, min(end_ms, now_ms(view)))])
        figures = Figures(production_ms=production_ms, made=quantities.summed(made.values()))
        rows = [_quantity_total(*kind, amounts) for kind, amounts in sorted(made.items(), key=lambda each: each[0])]
        summary = QuantitySummary(rows, figures.performance, figures.quality)
        return request.resource(summary, workplace=f"workplaces/{workplace_id}")

    @api.route("GET", "operations/<operation_id>/quantitySummary", query=DATES, reply=Resource[QuantitySummary])
    def operation_quantity_summary(request: BridgeRequest, operation_id: str) -> Resource[QuantitySummary]:
        """What was made on an operation. Without dates that is all that was ever booked, at any gateway."""
        view = request.view
        operation = orders.require_operation(view, operation_id)
        order = orders.require_order(view, operation.order_id)
        figures = oee.of_operation(view, operation_id, window(request))
        made = quantities.totals(view, operation_id) if window(request) == (0, FOREVER) else figures.made
        row = _quantity_total(operation.material or order.material, operation.unit or order.unit, made)
        summary = QuantitySummary([row], figures.performance, Figures(made=made).quality)
        return request.resource(summary, operation=f"operations/{operation_id}")

    @api.route("GET", "reports/overallEquipmentEfficiency", query=_REPORT_QUERY, reply=Resource[EfficiencyReport])
    async def efficiency_report(request: BridgeRequest) -> Resource[EfficiencyReport]:
        """OEE of the chosen workplaces together, by default of all, and in `elements` that of each."""
        numbers, asked = _chosen(request), (window(request)[0], min(window(request)[1], now_ms(request.view) + 1))
        page, whole, rows = by_offset(request, numbers, len(numbers)), oee.CombinedFigures(), []
        for number in numbers:
            figures = await _figures(request, number, asked)
            whole = whole.including(figures)
            if number in page.found:
                rows.append(WorkplaceEfficiency(*_efficiency(figures), workplaces.workplace_id(number), number))
        return Resource(EfficiencyReport(*_efficiency(whole), rows), page.links)


def _chosen(request: BridgeRequest) -> list[str]:
    view, numbers = request.view, [workplace_number(request, id) for id in request.ids("workplaceId")]
    for id in request.ids("workplaceGroupId"):
        group = found(workplaces.group_by_id(view, id), "workplace group", id)
        numbers += workplaces.members(view, group.number)
    if numbers or request.ids("workplaceGroupId"):
        return sorted(set(numbers))
    return [each.number for each in workplaces.WORKPLACES.scan(view)]


async def _figures(request: BridgeRequest, workplace: str, asked: tuple[int, int]) -> Figures:
    """Devices are answered between the slices of a long time."""
    figures = Figures()
    for part in oee.slices(request.view, workplace, asked):
        figures = figures.plus(oee.of_workplace(request.view, workplace, part))
        await request.gateway.runtime.sleep(0)
    return figures


def _efficiency(figures: Figures) -> tuple[float | None, float | None, float | None, float | None, int, int, float]:
    ratios = figures.oee, figures.availability, figures.performance, figures.quality
    return *ratios, figures.scheduled_ms, figures.production_ms, amount(figures.made.total)


def _state_summary(request: BridgeRequest, totals: dict[str, workplace_states.Total], figures: Figures) -> StateSummary:
    rows = [
        StateTotal(operating_state(request, state), totals[name].duration_ms, totals[name].frequency)
        for name, state in workplace_states.OPERATING_STATES.items()
        if name in totals
    ]
    return StateSummary(rows, figures.production_ms, figures.setup_ms, figures.scheduled_ms, figures.availability)


def _quantity_total(material: str, unit: str, made: Quantities) -> QuantityTotal:
    amounts = Amounts(amount(made.good), amount(made.scrap), amount(made.rework))
    return QuantityTotal(product_id(material) if material else None, material, unit, amounts, amount(made.total))
