"""What a request for recorded data is about: a workplace or an operation, and a stretch of time."""

from gateway.plant.common.index import FOREVER
from gateway.plant.common.intervals import Interval
from gateway.plant.production.workplaces import workplace_id
from plugins.bridge.paging import BY_TIME, DATES
from plugins.bridge.request import BridgeRequest
from plugins.bridge.resources import workplaces

PAGED = (*BY_TIME, *DATES)


def workplace_number(request: BridgeRequest, id: str) -> str:
    return workplaces.require(request.view, id).number


def id_of_workplace(number: str) -> str | None:
    return workplace_id(number) if number else None


def window(request: BridgeRequest) -> Interval:
    """Without dates, all that is on record."""
    start_ms, end_ms = request.span_ms()
    return start_ms or 0, FOREVER if end_ms is None else end_ms
