"""The OEE report. Durations are milliseconds; a ratio of 1 is 100 %."""

from gateway.plant.common.ids import now_ms
from gateway.plant.production import oee, workplaces
from gateway.plant.production.oee import Figures
from gateway.plugin import NotFound, quoted
from plugins.bridge.api import Api
from plugins.bridge.hal import Resource, Shape, amount
from plugins.bridge.paging import BY_OFFSET, by_offset
from plugins.bridge.recorded.scope import WINDOW, figures_of, window, workplace_number
from plugins.bridge.request import BridgeRequest, found

_CHOICES = ("workplaceId", "workplaceNumber", "workplaceGroupId", "workplaceGroupNumber")
_REPORT_QUERY = (*_CHOICES, *WINDOW, *BY_OFFSET)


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
    @api.route("GET", "reports/overallEquipmentEfficiency", query=_REPORT_QUERY, reply=Resource[EfficiencyReport])
    async def efficiency_report(request: BridgeRequest) -> Resource[EfficiencyReport]:
        """OEE of the chosen workplaces together, by default of all, and in `elements` that of each."""
        numbers, asked = _chosen(request), (window(request)[0], min(window(request)[1], now_ms(request.view) + 1))
        page, whole, rows = by_offset(request, numbers, len(numbers)), oee.CombinedFigures(), []
        for number in numbers:
            figures = await figures_of(request, number, asked)
            whole = whole.including(figures)
            if number in page.found:
                rows.append(WorkplaceEfficiency(*_efficiency(figures), workplaces.workplace_id(number), number))
        return Resource(EfficiencyReport(*_efficiency(whole), rows), {**page.links})


def _chosen(request: BridgeRequest) -> list[str]:
    view = request.view
    if not any(map(request.value, _CHOICES)):
        return [each.number for each in workplaces.WORKPLACES.scan(view)]
    numbers, groups = request.values("workplaceNumber"), request.values("workplaceGroupNumber")
    unknown = [f"workplace {quoted(each)}" for each in numbers if not workplaces.WORKPLACES.has(view, each)]
    unknown += [f"workplace group {quoted(each)}" for each in groups if not workplaces.GROUPS.has(view, each)]
    if unknown:
        raise NotFound(f"there is no {unknown[0]}")
    numbers += [workplace_number(request, id) for id in request.ids("workplaceId")]
    for id in request.ids("workplaceGroupId"):
        groups.append(found(workplaces.group_by_id(view, id), "workplace group", id).number)
    return sorted({*numbers, *(member for group in groups for member in workplaces.members(view, group))})


def _efficiency(figures: Figures) -> tuple[float | None, float | None, float | None, float | None, int, int, float]:
    ratios = figures.oee, figures.availability, figures.performance, figures.quality
    return *ratios, figures.scheduled_ms, figures.production_ms, amount(figures.made.total)
