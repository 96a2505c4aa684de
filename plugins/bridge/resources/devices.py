"""`devices`: all equipment, whatever it speaks, and the values that it has reported."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from msgspec import json

from gateway.plant.common.ids import make_id
from gateway.plant.equipment import samples
from gateway.plant.equipment.equipment import EQUIPMENT, Equipment
from gateway.plant.equipment.events import EquipmentRegistered
from gateway.plant.production import workplaces
from gateway.plugin import yielding
from plugins.bridge.api import Api
from plugins.bridge.hal import Collection, Resource, Rows, Shape, stamp
from plugins.bridge.paging import BY_OFFSET, BY_TIME, DATES, Place, Scan, by_key, by_offset, by_time, counted, merged
from plugins.bridge.request import BridgeRequest, found
from plugins.bridge.resources import names, references
from plugins.bridge.resources.workplaces import require

_DIGITS = 12  # of the report's number, with which a row's identifier begins


class PhysicalQuantity(Shape):
    """A series that a device reports."""

    tag: str
    name: str
    physical_quantity: str
    unit: str


class DeviceProperties(Shape):
    """A piece of equipment."""

    id: str
    name: str
    description: str
    workplace_id: str
    protocol: str
    online: bool
    state: str | None
    recorded_physical_quantities: list[PhysicalQuantity]


class RecordedValue(Shape):
    """One sample of a series."""

    timestamp: str
    value: Any
    tag: str


class _Row(NamedTuple):
    tag: str
    sample: samples.Sample


def add_routes(api: Api) -> None:
    names.keep(api.gateway, "device", EquipmentRegistered)
    query = (*BY_OFFSET, "deviceName", "workplaceId", "physicalQuantity")

    @api.route("GET", "devices", query=query, reply=Collection[DeviceProperties], search=True)
    async def list_devices(request: BridgeRequest) -> object:
        """All equipment. A device's name is its equipment code."""
        places, placed = references.numbers(request, workplaces.by_id, "workplaceId"), None
        if places is not None:
            placed = [each.code for number in places for each in workplaces.devices(request.view, number)]
        measuring = None
        if wanted := {each.casefold() for each in request.values("physicalQuantity")}:
            every = yielding(api.gateway.runtime, samples.SERIES.scan(request.view))
            measuring = [each.equipment async for each in every if each.quantity.casefold() in wanted]
        page = by_key(request, EQUIPMENT, request.values("deviceName") or None, placed, measuring)
        return page.collection("devices", lambda each: _show(request, each))

    @api.route("GET", "workplaces/<workplace_id>/devices", query=BY_OFFSET, reply=Collection[DeviceProperties])
    def list_workplace_devices(request: BridgeRequest, workplace_id: str) -> object:
        """The devices at a workplace."""
        devices = workplaces.devices(request.view, require(request.view, workplace_id).number)
        return by_offset(request, devices).collection("devices", lambda each: _show(request, each))

    @api.route("GET", "devices/<device_id>", reply=Resource[DeviceProperties])
    def get_device(request: BridgeRequest, device_id: str) -> object:
        """One device, with the tags that it has values for."""
        return _show(request, _device(request, device_id))

    @api.route(
        "GET", "devices/<device_id>/recordedTimeSeries", query=(*BY_TIME, *DATES, "tag"), reply=Rows[RecordedValue]
    )
    async def list_values(request: BridgeRequest, device_id: str) -> object:
        """The values that a device reported, newest first: of the given tags, or of all."""
        request.refuse(("materialNumber", "productionOrderNumber", "operationNumber"), "samples are kept by time alone")
        code, tags = _device(request, device_id).code, request.values("tag")
        series = [each for each in samples.SERIES.scan(request.view, code) if references.admits(tags, each.name)]
        scan = merged([_scan(request, code, each.name) for each in series], _place)
        total = sum(each.count for each in series) if request.span() == (None, None) else await counted(request, scan)
        page = by_time(request, scan, _place, total)
        return page.rows(lambda row: _show_value(request, row))


def _device(request: BridgeRequest, device_id: str) -> Equipment:
    return found(EQUIPMENT.get(request.view, names.name_of(request.view, "device", device_id)), "device", device_id)


def _show(request: BridgeRequest, device: Equipment) -> Resource[DeviceProperties]:
    series = samples.SERIES.scan(request.view, device.code)
    properties = DeviceProperties(
        id=make_id("device", device.code),
        name=device.code,
        description=device.name,
        workplace_id=workplaces.workplace_id(device.workplace),
        protocol=device.protocol,
        online=device.online,
        state=device.state,
        recorded_physical_quantities=[PhysicalQuantity(s.name, s.name, s.quantity, s.unit) for s in series],
    )
    return request.member(properties, f"devices/{properties.id}", workplace=f"workplaces/{properties.workplace_id}")


def _show_value(request: BridgeRequest, row: _Row) -> RecordedValue:
    value = row.sample.value
    if request.sdk_forms and not isinstance(value, str):
        value = json.encode(value).decode()
    return RecordedValue(stamp(row.sample.time_ms / 1000), value, row.tag)


def _place(row: _Row) -> Place:
    return row.sample.time_ms, f"{row.sample.report:0{_DIGITS}}{row.tag}"


def _scan(request: BridgeRequest, code: str, tag: str) -> Scan[_Row]:
    start_ms, end_ms = request.span_ms()
    window = (start_ms or 0, 2**62 if end_ms is None else end_ms)

    def scan(after: Place | None, reverse: bool) -> Iterator[_Row]:
        """It seeks to the millisecond, since the tags of one report share a time and a number."""
        low, high = window
        if after:
            low, high = (low, min(high, after[0] + 1)) if reverse else (max(low, after[0]), high)
        rows = (_Row(tag, sample) for sample in samples.read(request.view, code, tag, low, high, reverse=reverse))
        return (row for row in rows if not after or (_place(row) < after if reverse else _place(row) > after))

    return scan
