"""The quantities that were booked, booking one by hand, and correcting one."""

from functools import partial
from typing import get_args

from gateway.plant.common.index import FOREVER
from gateway.plant.production import booking, booking_reasons, orders, quantities, workplaces
from gateway.plant.production.booking_reasons import Quality
from gateway.plant.production.quantities import BOOKINGS, Booking, Owner
from gateway.plant.staff import staff
from gateway.plugin import Identifier, NotFound, Response, quoted
from plugins.bridge.api import Api
from plugins.bridge.hal import Resource, Rows, Shape, amount, plain_id, stamp
from plugins.bridge.paging import Place, by_time, counted, filtered, within
from plugins.bridge.recorded.scope import PAGED, id_of_workplace, window, workplace_number
from plugins.bridge.request import BridgeRequest, referred
from plugins.bridge.resources.references import number_of

_QUERY = (*PAGED, "qualityTypeId")
_ONE = "operations/<operation_id>/recordedOutputQuantities/<booking_id>"


class RecordedQuantity(Shape):
    """One booking."""

    id: str
    quantity: float
    quantity_unit: str
    booking_time: str
    quality_type_id: Quality
    quality_detail_id: str
    operation_id: str
    workplace_id: str | None
    serial_number: str | None
    corrects_id: str | None


class NewQuantity(Shape):
    """The body that books a quantity."""

    quantity: float
    quality_detail_id: Identifier
    workplace_id: Identifier = ""
    staff_member_id: Identifier = ""


class QuantityCorrection(Shape):
    """What is left out stays as it is."""

    quantity: float | None = None
    quality_detail_id: Identifier = ""


def add_routes(api: Api) -> None:
    write = api.gateway.write

    @api.route("GET", "workplaces/<workplace_id>/recordedOutputQuantities", query=_QUERY, reply=Rows[RecordedQuantity])
    async def workplace_quantities(request: BridgeRequest, workplace_id: str) -> Rows[RecordedQuantity]:
        """The quantities that were booked at a workplace, less those that were taken back."""
        return await _rows(request, ("workplace", workplace_number(request, workplace_id)))

    @api.route("GET", "operations/<operation_id>/recordedOutputQuantities", query=_QUERY, reply=Rows[RecordedQuantity])
    async def operation_quantities(request: BridgeRequest, operation_id: str) -> Rows[RecordedQuantity]:
        """The quantities that were booked on an operation, less those that were taken back."""
        orders.require_operation(request.view, operation_id)
        return await _rows(request, ("operation", operation_id))

    @api.route(
        "POST",
        "operations/<operation_id>/qualityDetails",
        status=201,
        body=NewQuantity,
        reply=Resource[RecordedQuantity],
    )
    async def book_quantity(request: BridgeRequest, operation_id: str) -> Resource[RecordedQuantity]:
        """Book a quantity under a quality detail."""
        orders.require_operation(request.view, operation_id)
        body = request.record(NewQuantity)
        detail = _detail_code(request, body.quality_detail_id)
        place = number_of(request.view, workplaces.by_id, "workplaceId", body.workplace_id)
        person = number_of(request.view, staff.by_id, "staffMemberId", body.staff_member_id)
        booked = await write(booking.book, operation_id, body.quantity, detail, place, person, request.call.client)
        return _resource(request, booked)

    @api.route("GET", _ONE, reply=Resource[RecordedQuantity])
    def get_quantity(request: BridgeRequest, operation_id: str, booking_id: str) -> Resource[RecordedQuantity]:
        """One booking."""
        return _resource(request, _require(request, operation_id, booking_id))

    @api.route("PUT", _ONE, body=QuantityCorrection, reply=Resource[RecordedQuantity])
    async def correct_quantity(
        request: BridgeRequest, operation_id: str, booking_id: str
    ) -> Resource[RecordedQuantity] | Response:
        """Correct a booking. It is taken back, and the answer is the one that replaces it."""
        _require(request, operation_id, booking_id)
        body = request.record(QuantityCorrection)
        detail = _detail_code(request, body.quality_detail_id)
        new = await write(booking.correct, booking_id, body.quantity, detail, request.call.client)
        return _resource(request, new) if new else Response(status=204)

    @api.route("DELETE", _ONE, status=204)
    async def take_back_quantity(request: BridgeRequest, operation_id: str, booking_id: str) -> None:
        """Take a booking back."""
        _require(request, operation_id, booking_id)
        await write(booking.correct, booking_id, 0, "", request.call.client)


async def _rows(request: BridgeRequest, owner: Owner) -> Rows[RecordedQuantity]:
    start_ms, end_ms = window(request)
    end_s = None if end_ms == FOREVER else end_ms / 1000
    scan = within(partial(quantities.rows, request.view, owner), _place, start_ms / 1000, end_s)
    if not (qualities := request.words("qualityTypeId", get_args(Quality))):
        total = quantities.between(request.view, owner, start_ms, end_ms).bookings
        return by_time(request, scan, _place, total).rows(_show)

    def keep(each: Booking) -> bool:
        return each.quality in qualities

    return (await filtered(request, scan, _place, keep, await counted(request, scan, keep))).rows(_show)


def _place(each: Booking) -> Place:
    return each.time_ms, each.id


def _show(each: Booking) -> RecordedQuantity:
    return RecordedQuantity(
        id=each.id,
        quantity=amount(each.quantity),
        quantity_unit=each.unit,
        booking_time=stamp(each.time_ms / 1000),
        quality_type_id=each.quality,
        quality_detail_id=booking_reasons.detail_id(each.detail),
        operation_id=each.operation_id,
        workplace_id=id_of_workplace(each.workplace),
        serial_number=each.serial or None,
        corrects_id=each.replaces or None,
    )


def _resource(request: BridgeRequest, each: Booking) -> Resource[RecordedQuantity]:
    operation = f"operations/{each.operation_id}"
    path = f"{operation}/recordedOutputQuantities/{each.id}"
    final = orders.progress(request.view, each.operation_id).phase == "CLOSED"
    return request.resource(_show(each), path, operation=operation, **({} if final else request.changes(path)))


def _require(request: BridgeRequest, operation_id: str, booking_id: str) -> Booking:
    found = BOOKINGS.get(request.view, booking_id)
    if found is None or found.operation_id != operation_id:
        raise NotFound(
            f"operation {quoted(operation_id)} has no booking {quoted(booking_id)}; it may have been corrected"
        )
    return found


def _detail_code(request: BridgeRequest, id: str) -> str:
    """A detail's code is accepted in place of its id."""
    if not id or booking_reasons.DETAILS.has(request.view, id):
        return id
    if id.upper() in booking_reasons.BUILT_IN:
        return id.upper()
    return referred(booking_reasons.by_id(request.view, plain_id(id)), "qualityDetailId", id).code
