"""The summaries of quantities. Durations are milliseconds; a ratio of 1 is 100 %."""

from msgspec import field

from gateway.plant.common.ids import now_ms
from gateway.plant.common.index import FOREVER
from gateway.plant.production import oee, orders, phases, quantities, workplace_states
from gateway.plant.production.oee import Figures
from gateway.plant.production.order_records import product_id
from gateway.plant.production.quantities import Quantities
from plugins.bridge.api import Api
from plugins.bridge.hal import PagedResource, Shape, TimePeriod, amount, period, ratio
from plugins.bridge.paging import BY_OFFSET, whole_or_by_offset
from plugins.bridge.recorded.occupancy import Occupancy
from plugins.bridge.recorded.scope import WINDOW, id_of_workplace, window, workplace_number
from plugins.bridge.request import BridgeRequest
from plugins.bridge.resources import references
from plugins.bridge.resources.references import MaterialProperties


class Amounts(Shape):
    """Quantities by quality."""

    good: float = field(name="yield", default=0)
    scrap: float = 0
    rework: float = 0
    uncategorized: float = 0  # every booking here has a quality


class QuantityTotal(Shape):
    """The quantities of one material."""

    material_id: str | None
    material_number: str
    quantity_unit: str
    quantities: Amounts
    total_quantity: float
    unconfirmed_quantities: Amounts  # zeros: no booking here waits for somebody to confirm it


class OperationTotal(QuantityTotal):
    """The quantities of an operation. It has no `workplaceId` if it was at several."""

    workplace_id: str | None


class MaterialTotal(QuantityTotal):
    """The quantities of one material at a workplace, and how long they took."""

    material: MaterialProperties | None
    target_time_per_unit: int | None
    time_per_unit: float | None
    production_time: int
    time_period: TimePeriod | None


class WorkplaceQuantitySummary(Shape):
    """The quantities by material, with performance and quality rates."""

    elements: list[MaterialTotal]
    performance: float | None
    quality_rate: float | None
    quantity_based_quality_rate: float | None
    time_based_quality_rate: float | None


class OperationQuantitySummary(Shape):
    """What an operation has made, and how fast."""

    elements: list[OperationTotal]
    performance: float | None
    quality_rate: float | None
    material: MaterialProperties | None
    total_quantity: float
    quantity_unit: str
    target_time_per_unit: int
    time_per_unit: float | None
    production_time: int


def add_routes(api: Api) -> None:
    @api.route(
        "GET",
        "workplaces/<workplace_id>/quantitySummary",
        query=(*WINDOW, *BY_OFFSET, "materialNumber"),
        reply=PagedResource[WorkplaceQuantitySummary],
    )
    async def workplace_quantity_summary(request: BridgeRequest, workplace_id: str) -> object:
        """What a workplace has made of each material, its performance and its quality rate."""
        number = workplace_number(request, workplace_id)
        asked, wanted = window(request), request.values("materialNumber")
        occupancies = await (await Occupancy.of_workplace(request, number, asked)).by_material()
        view = request.view
        every = quantities.by_material(view, ("workplace", number), *asked)
        made = {kind: every[kind] for kind in sorted(every) if references.admits(wanted, kind[0])}
        production_ms = workplace_states.production_ms(view, number, [(asked[0], min(asked[1], now_ms(view)))])
        rows = [await _material_total(request, number, kind, made[kind], occupancies.get(kind[0])) for kind in made]
        if wanted:
            production_ms = sum({row.material_number: row.production_time for row in rows}.values())
        figures = Figures(production_ms=production_ms, made=quantities.summed(made.values()))
        good_ms = sum(each.earned_ms * each.good / each.total for each in made.values() if each.total)
        page = whole_or_by_offset(request, rows)
        rates = figures.quality, figures.quality, ratio(good_ms, figures.made.earned_ms)
        summary = WorkplaceQuantitySummary(list(page.found), figures.performance, *rates)
        return page.resource(request, summary, workplace=f"workplaces/{workplace_id}")

    @api.route(
        "GET",
        "operations/<operation_id>/quantitySummary",
        query=(*WINDOW, *BY_OFFSET),
        reply=PagedResource[OperationQuantitySummary],
    )
    def operation_quantity_summary(request: BridgeRequest, operation_id: str) -> object:
        """What was made on an operation. Without dates that is all that was ever booked, at any gateway."""
        view = request.view
        operation = orders.require_operation(view, operation_id)
        order = orders.require_order(view, operation.order_id)
        material, unit = operation.material or order.material, operation.unit or order.unit
        figures = oee.of_operation(view, operation_id, window(request))
        made = quantities.totals(view, operation_id) if window(request) == (0, FOREVER) else figures.made
        places = {workplace for workplace, _ in phases.stays(view, operation_id)} or {operation.workplace}
        workplace_id = id_of_workplace(places.pop()) if len(places) == 1 else None
        page = whole_or_by_offset(request, [OperationTotal(*_total(material, unit, made), workplace_id)])
        summary = OperationQuantitySummary(
            elements=list(page.found),
            performance=figures.performance,
            quality_rate=Figures(made=made).quality,
            material=references.material(request, material),
            total_quantity=amount(made.total),
            quantity_unit=unit,
            target_time_per_unit=round(operation.time_per_unit_ms),
            time_per_unit=ratio(figures.production_ms, figures.made.total),
            production_time=figures.production_ms,
        )
        return page.resource(request, summary, operation=f"operations/{operation_id}")


def _total(material: str, unit: str, made: Quantities) -> tuple[str | None, str, str, Amounts, float, Amounts]:
    amounts = Amounts(amount(made.good), amount(made.scrap), amount(made.rework))
    return product_id(material) if material else None, material, unit, amounts, amount(made.total), Amounts()


async def _material_total(
    request: BridgeRequest, workplace: str, kind: tuple[str, str], made: Quantities, occupancy: Occupancy | None
) -> MaterialTotal:
    stretches = occupancy.stretches() if occupancy else []
    production_ms = await occupancy.production_ms(workplace) if occupancy else 0
    return MaterialTotal(
        *_total(*kind, made),
        references.material(request, kind[0]),
        round(made.earned_ms / made.total) if made.total else None,
        ratio(production_ms, made.total),
        production_ms,
        period(stretches[0][0] / 1000, stretches[-1][1] / 1000) if stretches else None,
    )
