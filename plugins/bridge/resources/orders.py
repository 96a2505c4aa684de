"""`productionOrders`."""

import re
from collections.abc import Callable
from typing import Any

from gateway.plant.production import orders
from gateway.plant.production.order_records import Order
from gateway.plant.production.orders import ORDER_INDEX, ORDERS, require_order
from plugins.bridge.api import Api
from plugins.bridge.hal import Collection, Elements, PagedResource, Resource, Shape, amount, ms, stamp_ms
from plugins.bridge.paging import BY_OFFSET, BY_TIME, DATES, by_index, whole_or_by_offset
from plugins.bridge.request import BridgeRequest
from plugins.bridge.resources import order_bodies, references
from plugins.bridge.resources.order_bodies import NewOrder, OrderChange
from plugins.bridge.resources.references import MaterialProperties, Reference
from plugins.bridge.searches import ORDER_DATES

_FACETS = {"number": "productionOrderNumber", "split": "productionOrderSplit", "material": "materialNumber"}


class OrderProperties(Reference):
    """A production order."""

    split: str
    material: MaterialProperties | None
    erp_context_id: str | None


class OrderSpecification(Shape):
    """An order's quantity, dates and priority."""

    target_quantity: float
    quantity_unit: str
    basic_start_date: str | None
    basic_end_date: str | None
    priority: str
    erp_fields: dict[str, Any]


class UserField(Shape):
    """A free field from the ERP."""

    name: str
    value: str
    position: int  # 7 for UF7


def properties(request: BridgeRequest, order: Order) -> OrderProperties:
    material, context = references.material(request, order.material), references.erp_id(order.erp_key)
    return OrderProperties(order.id, order.number, request.text(order.description), order.split, material, context)


def user_fields(request: BridgeRequest, fields: dict[str, str], **paths: str) -> PagedResource[Elements[UserField]]:
    rows = []
    for count, (name, value) in enumerate(fields.items(), 1):
        numbered = re.fullmatch("UF([0-9]{1,4})", name)
        rows.append(UserField(name, value, int(numbered[1]) if numbered else count))
    page = whole_or_by_offset(request, rows)
    return page.resource(request, Elements(list(page.found)), **paths)


def add_routes(api: Api) -> None:
    write, one = api.gateway.write, "productionOrders/<order_id>"
    query = (*BY_TIME, *_FACETS.values(), "productionOrderId", "erpContextId", *DATES, *ORDER_DATES)

    @api.route("GET", "productionOrders", query=query, reply=Collection[OrderProperties], search=True)
    async def list_orders(request: BridgeRequest) -> object:
        """The orders, the latest to arrive first. The dates choose those whose basic dates touch that time."""
        filters = {facet: request.values(name) or None for facet, name in _FACETS.items()}
        filters |= {"number": references.order_numbers(request), "erp_key": request.ids("erpContextId") or None}
        if (ids := request.ids("productionOrderId")) and filters["number"] is None:
            filters["number"] = [order.number for each in ids if (order := ORDERS.get(request.view, each))]
        page = await by_index(request, ORDER_INDEX.select, filters, ORDERS, _tests(request))
        links = {
            "create": request.link("productionOrders", "POST"),
            "search": request.link("productionOrders/search", "POST"),
        }
        return page.collection("productionOrders", lambda each: _show(request, each), **links)

    @api.route("POST", "productionOrders", body=NewOrder, reply=Resource[OrderProperties], status=201)
    async def create_order(request: BridgeRequest) -> object:
        """Create an order, with its operations if the body has some. Either all of it is created, or nothing."""
        return _show(request, await write(order_bodies.create_order, request, request.record(NewOrder)))

    @api.route("GET", one, reply=Resource[OrderProperties])
    def get_order(request: BridgeRequest, order_id: str) -> object:
        """One order."""
        return _show(request, require_order(request.view, order_id))

    @api.route("PUT", one, body=OrderChange, reply=Resource[OrderProperties])
    async def change_order(request: BridgeRequest, order_id: str) -> object:
        """Change an order or its specification. What is left out stays as it is, and so do its operations."""
        body = request.record(OrderChange)
        return _show(
            request,
            await write(lambda txn: order_bodies.change_order(txn, request, require_order(txn, order_id), body)),
        )

    @api.route("DELETE", one, status=204)
    async def delete_order(request: BridgeRequest, order_id: str) -> None:
        """Delete an order with its operations. What was booked on them stays with the workplaces."""
        await write(lambda txn: orders.delete_order(txn, require_order(txn, order_id).id))

    @api.route("GET", one + "/specification", reply=Resource[OrderSpecification])
    def get_specification(request: BridgeRequest, order_id: str) -> object:
        """How much an order is to make, and when."""
        order = require_order(request.view, order_id)
        dates = (stamp_ms(order.start_ms), stamp_ms(order.end_ms))
        shown = OrderSpecification(amount(order.target_quantity), order.unit, *dates, order.priority, order.details)
        return request.resource(
            shown, productionOrder=f"productionOrders/{order_id}", update=request.link(request.path, "PUT")
        )

    @api.route("PUT", one + "/specification", body=OrderChange, reply=Resource[OrderSpecification])
    async def change_specification(request: BridgeRequest, order_id: str) -> object:
        """Like PUT on the order."""
        await change_order(request, order_id)
        return get_specification(request, order_id)

    @api.route("GET", one + "/userFields", query=BY_OFFSET, reply=PagedResource[Elements[UserField]])
    def get_user_fields(request: BridgeRequest, order_id: str) -> object:
        """The fields that the ERP sent for its own purposes."""
        fields = require_order(request.view, order_id).user_fields
        return user_fields(request, fields, productionOrder=f"productionOrders/{order_id}")


def _tests(request: BridgeRequest) -> list[Callable[[Order], bool]]:
    request.refuse(("actualStartDateFrom", "actualEndDateUntil"), "only operations have actual dates")
    tests: list[Callable[[Order], bool]] = []
    if ids := set(request.ids("productionOrderId")):
        tests.append(lambda order: order.id in ids)
    if (earliest_s := request.time("basicStartDateFrom")) is not None:
        tests.append(lambda order: order.start_ms is not None and order.start_ms >= ms(earliest_s))
    if (latest_s := request.time("basicEndDateUntil")) is not None:
        tests.append(lambda order: order.end_ms is not None and order.end_ms <= ms(latest_s))
    return tests


def _show(request: BridgeRequest, order: Order) -> Resource[OrderProperties]:
    shown = properties(request, order)
    path = f"productionOrders/{shown.id}"
    return request.member(
        shown,
        path,
        material=references.path("materials", shown.material),
        erpContext=references.erp_path(request.view, shown.erp_context_id),
        createOperation=request.link(f"{path}/operations", "POST"),
        **request.changes(path),
    )
