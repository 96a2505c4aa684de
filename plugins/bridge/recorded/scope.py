"""What a request for recorded data is about: a workplace or an operation, and a stretch of time."""

from gateway.plant.common.index import FOREVER
from gateway.plant.common.intervals import Interval
from gateway.plant.production import oee
from gateway.plant.production.oee import Figures
from gateway.plant.production.shifts import SHIFTS
from gateway.plant.production.workplaces import workplace_id
from gateway.plugin import BadInput
from plugins.bridge.paging import BY_TIME, DATES
from plugins.bridge.request import BridgeRequest, found
from plugins.bridge.resources import workplaces

WINDOW = (*DATES, "shiftId")
PAGED = (*BY_TIME, *WINDOW)


def workplace_number(request: BridgeRequest, id: str) -> str:
    return workplaces.require(request.view, id).number


def id_of_workplace(number: str) -> str | None:
    return workplace_id(number) if number else None


def window(request: BridgeRequest) -> Interval:
    """The time between the dates that also lies in the shift. Without either, all that is on record."""
    start_ms, end_ms = request.span_ms()
    start_ms, end_ms = start_ms or 0, FOREVER if end_ms is None else end_ms
    if len(ids := request.ids("shiftId")) > 1:
        raise BadInput("shiftId: only one can be given")
    for id in ids:
        shift = found(SHIFTS.get(request.view, id), "shift", id)
        start_ms = max(start_ms, shift.start_ms)
        end_ms = max(start_ms, min(end_ms, shift.end_ms))
    return start_ms, end_ms


async def figures_of(request: BridgeRequest, workplace: str, asked: Interval) -> Figures:
    """Devices are answered between the slices of a long time."""
    figures = Figures()
    for part in oee.slices(request.view, workplace, asked):
        figures = figures.plus(oee.of_workplace(request.view, workplace, part))
        await request.gateway.runtime.sleep(0)
    return figures
