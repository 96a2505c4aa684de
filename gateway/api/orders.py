"""Production orders with their routes."""

from gateway.api.cells import history_page
from gateway.app.gateway import Gateway
from gateway.base.errors import NotFound, quoted
from gateway.masterdata.changes import OrderWithRoute
from gateway.masterdata.order_sheet import ERP_FIELDS, apply, find, show
from gateway.masterdata.replies import PlannedOrder
from gateway.plant.common.index import IndexEntry
from gateway.plant.production import orders
from gateway.plant.production.order_records import Order
from gateway.plant.production.orders import ORDER_INDEX, ORDERS
from gateway.store.transaction import View
from gateway.web import page as paging
from gateway.web.call import Call, Response, whole_number
from gateway.web.openapi import Page, openapi

BASE = "/api/v1/orders"
_WHICH = ("split", *ERP_FIELDS)  # needed only where several orders share a number


def add_routes(gateway: Gateway) -> None:
    route = gateway.api.route

    @route("GET", BASE, reply=Page[PlannedOrder], query=("number", "material", "limit", "after"))
    async def list_orders(call: Call) -> object:
        """The orders with their routes, newest first."""
        view = gateway.view()
        filters = {name: call.queries(name) for name in ("number", "material") if call.query(name)}
        time_ms, _, last = call.query("after").partition("-")
        after = (whole_number("after", time_ms), last) if time_ms else None
        entries = (each for each in ORDER_INDEX.select(view, filters).entries(after) if ORDERS.has(view, each.id))
        page: paging.Page[IndexEntry] = paging.Page(
            call.limit(),
            lambda each: show(view, orders.require_order(view, each.id)),
            lambda each: f"{each.time_ms}-{each.id}",
        )
        return await page.fill(gateway.runtime, entries)

    @route("GET", BASE + "/<number>", reply=PlannedOrder, query=_WHICH)
    @openapi(errors=[409])
    def get_order(call: Call, number: str) -> object:
        """One order with its route."""
        view = gateway.view()
        return show(view, _require(view, call, number))

    @route("PUT", BASE + "/<number>", body=OrderWithRoute, reply=PlannedOrder, query=_WHICH)
    async def put_order(call: Call, number: str) -> object:
        """Create an order, or change it. Operations that stay in the route keep their phase and quantities."""
        record = call.json(OrderWithRoute).record(**_key(call, number))
        return await gateway.write(lambda txn: show(txn, apply(txn, record, call.client)))

    @route("DELETE", BASE + "/<number>", query=_WHICH)
    @openapi(statuses=[204])
    async def delete_order(call: Call, number: str) -> Response:
        """Remove an order with its operations."""
        await gateway.write(lambda txn: orders.delete_order(txn, _require(txn, call, number).id))
        return Response(status=204)

    @route("GET", BASE + "/<number>/history", query=("limit", "after"))
    def order_history(call: Call, number: str) -> object:
        """Everything that happened under one order number, as CloudEvents, oldest first."""
        return history_page(gateway, call, ("order", number))


def _key(call: Call, number: str) -> dict[str, str]:
    return {"number": number} | {name: call.query(name) for name in _WHICH if call.query(name)}


def _require(view: View, call: Call, number: str) -> Order:
    order = find(view, _key(call, number))
    if order is None:
        raise NotFound(f"there is no order {quoted(number)}")
    return order
