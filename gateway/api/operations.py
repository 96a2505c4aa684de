"""Operations with their progress, the results that wait for one, and the quality details of bookings."""

from typing import Any

from msgspec import Struct

from gateway.app.gateway import Gateway
from gateway.base.errors import BadInput, NotFound, quoted
from gateway.plant.common.index import IndexEntry, Position
from gateway.plant.common.localized_text import Text, as_text, translate
from gateway.plant.production import (
    booking_reasons,
    durations,
    operation_lookup,
    orders,
    phases,
    quantities,
    unbooked_results,
)
from gateway.plant.production.booking_reasons import BookingReason, Quality
from gateway.plant.production.order_records import Order
from gateway.store.transaction import View
from gateway.web.call import Call, Response, whole_number
from gateway.web.page import Page

_FILTERS = {"order": "order_number", "workplace": "workplace", "phase": "phase"}


class QualityDetail(Struct):
    """A reason for booking, and the quality that it counts as."""

    quality: Quality
    description: str | Text = ""


def show_operation(gateway: Gateway, view: View, id: str) -> dict[str, Any]:
    operation, progress, made = (
        orders.require_operation(view, id),
        orders.progress(view, id),
        quantities.totals(view, id),
    )
    order, times = orders.ORDERS.get(view, operation.order_id) or Order(""), durations.of(view, id)
    return {
        "id": id,
        "order": order.number,
        "number": operation.number,
        "split": operation.split,
        "description": translate(operation.description, "en-GB"),
        "workplace": progress.workplace or operation.workplace,
        "group": operation.group,
        "phase": progress.phase,
        "phase_since": gateway.iso(progress.since_ms / 1000),
        "target_quantity": operation.target_quantity,
        "unit": operation.unit or order.unit,
        "yield": made.good,
        "scrap": made.scrap,
        "rework": made.rework,
        "setup_s": times.setup_ms / 1000,
        "processing_s": times.processing_ms / 1000,
        "production_s": times.production_ms / 1000,
    }


def add_routes(gateway: Gateway) -> None:
    route = gateway.api.route

    @route("GET", "/api/v1/operations", query=(*_FILTERS, "limit", "after"))
    async def list_operations(call: Call) -> object:
        """Operations with their phase and quantities, newest first."""
        view = gateway.view()
        filters = {facet: call.queries(name) for name, facet in _FILTERS.items() if call.query(name)}
        for phase in filters.get("phase", ()):
            if phase not in phases.MOVES:
                raise BadInput(f"phase: expected one of {', '.join(phases.MOVES)}, got {quoted(phase)}")
        entries = orders.select_operations(view, filters).entries(_after(call))
        page = Page(call.limit(), lambda entry: show_operation(gateway, view, entry.id), _cursor)
        return await page.fill(gateway.runtime, entries)

    @route("GET", "/api/v1/operations/<id>")
    def get_operation(call: Call, id: str) -> object:
        """One operation."""
        return show_operation(gateway, gateway.view(), id)

    @route("GET", "/api/v1/waiting-results", query=("order", "limit", "after"))
    async def list_waiting_results(call: Call) -> object:
        """The results that have no operation to count for yet, oldest first, each with the reason."""
        view, facet = gateway.view(), unbooked_results.facet(call.query("order"))

        def show(entry: IndexEntry) -> dict[str, Any]:
            result = unbooked_results.WAITING.get(view, entry.id)
            assert result is not None
            shown = {name: getattr(result, name) for name in ("order", "workplace", "equipment", "serial", "passed")}
            reason = operation_lookup.why_unbooked(view, result.order, result.workplace)
            return {"id": entry.id, **shown, "time": gateway.iso(result.time_ms / 1000), "reason": reason}

        entries = unbooked_results.WAITING_INDEX.walk(view, facet, _after(call))
        page = await Page(call.limit(), show, _cursor).fill(gateway.runtime, entries)
        return page | {"total": unbooked_results.WAITING_INDEX.count(view, facet)}

    @route("DELETE", "/api/v1/waiting-results/<id>")
    async def discard_waiting_result(call: Call, id: str) -> object:
        """Give up a result whose order will never come."""
        if not await gateway.write(unbooked_results.give_up, id, call.client):
            raise NotFound(f"there is no waiting result {quoted(id)}")
        return Response(status=204)

    @route("GET", "/api/v1/quality-details")
    def list_quality_details(call: Call) -> object:
        """The reasons under which quantities are booked."""
        return {"items": [_show_detail(each) for each in booking_reasons.details(gateway.view())]}

    @route("PUT", "/api/v1/quality-details/<code>", body=QualityDetail)
    async def put_quality_detail(call: Call, code: str) -> object:
        """Create a quality detail, or replace it."""
        body = call.json(QualityDetail)
        return _show_detail(
            await gateway.write(booking_reasons.put, BookingReason(code, body.quality, as_text(body.description)))
        )

    @route("DELETE", "/api/v1/quality-details/<code>")
    async def delete_quality_detail(call: Call, code: str) -> object:
        """Delete a quality detail. What was booked under it stays."""
        await gateway.write(booking_reasons.delete, code)
        return Response(status=204)


def _show_detail(detail: BookingReason) -> dict[str, Any]:
    described = translate(detail.description, "en-GB")
    return {"id": detail.id, "code": detail.code, "quality": detail.quality, "description": described}


def _cursor(entry: IndexEntry) -> str:
    return f"{entry.time_ms}-{entry.id}"


def _after(call: Call) -> Position | None:
    time_ms, dash, id = call.query("after").partition("-")
    if time_ms and not dash:
        raise BadInput("after: expected the `next` of the page before")
    return (whole_number("after", time_ms), id) if dash else None
