"""`productionOrders`."""

from typing import Any

from gateway.plant.production import orders
from gateway.plant.production.order_records import Order
from gateway.plant.production.orders import ORDER_INDEX, ORDERS, require_order
from plugins.bridge.api import Api
from plugins.bridge.hal import Collection, Elements, Resource, Shape, amount, stamp_ms
from plugins.bridge.paging import BY_TIME, DATES, by_index
from plugins.bridge.request import Ask
from plugins.bridge.resources import order_bodies, references
from plugins.bridge.resources.order_bodies import NewOrder, OrderChange
from plugins.bridge.resources.references import Brief, MaterialProperties

_FACETS = {"number": "productionOrderNumber", "split": "productionOrderSplit", "material": "materialNumber"}


class OrderProperties(Brief):
    split: str
    material: MaterialProperties | None
    erp_context_id: str | None


class OrderSpecification(Shape):
    target_quantity: float
    quantity_unit: str
    basic_start_date: str | None
    basic_end_date: str | None
    priority: str
    erp_fields: dict[str, Any]


class UserField(Shape):
    name: str
    value: str


def properties(ask: Ask, order: Order) -> OrderProperties:
    material, context = references.material(ask, order.material), references.erp_id(order.erp_key)
    return OrderProperties(order.id, order.number, ask.text(order.description), order.split, material, context)


def user_fields(fields: dict[str, str]) -> Elements[UserField]:
    return Elements([UserField(name, value) for name, value in fields.items()])


def add_routes(api: Api) -> None:
    write, one = api.gateway.write, "productionOrders/<order_id>"
    query = (*BY_TIME, *_FACETS.values(), "erpContextId", *DATES)

    @api.route("GET", "productionOrders", query=query, reply=Collection[OrderProperties], search=True)
    async def list_orders(ask: Ask) -> object:
        """The orders, the latest to arrive first. The dates choose those whose basic dates touch that time."""
        filters = {facet: ask.values(name) or None for facet, name in _FACETS.items()}
        filters |= {"number": references.order_numbers(ask), "erp_key": ask.ids("erpContextId") or None}
        page = await by_index(ask, ORDER_INDEX.select, filters, ORDERS)
        links = {"create": ask.link("productionOrders", "POST"), "search": ask.link("productionOrders/search", "POST")}
        return page.collection("productionOrders", lambda each: _show(ask, each), **links)

    @api.route("POST", "productionOrders", body=NewOrder, reply=Resource[OrderProperties], status=201)
    async def create_order(ask: Ask) -> object:
        """Create an order, with its operations if the body has some. Either all of it is created, or nothing."""
        return _show(ask, await write(order_bodies.create_order, ask, ask.record(NewOrder)))

    @api.route("GET", one, reply=Resource[OrderProperties])
    def get_order(ask: Ask, order_id: str) -> object:
        """One order."""
        return _show(ask, require_order(ask.view, order_id))

    @api.route("PUT", one, body=OrderChange, reply=Resource[OrderProperties])
    async def change_order(ask: Ask, order_id: str) -> object:
        """Change an order or its specification. What is left out stays as it is, and so do its operations."""
        body = ask.record(OrderChange)
        return _show(
            ask, await write(lambda txn: order_bodies.change_order(txn, ask, require_order(txn, order_id), body))
        )

    @api.route("DELETE", one, status=204)
    async def delete_order(ask: Ask, order_id: str) -> None:
        """Delete an order with its operations. What was booked on them stays with the workplaces."""
        await write(lambda txn: orders.delete_order(txn, require_order(txn, order_id).id))

    @api.route("GET", one + "/specification", reply=Resource[OrderSpecification])
    def get_specification(ask: Ask, order_id: str) -> object:
        """How much an order is to make, and when."""
        order = require_order(ask.view, order_id)
        dates = (stamp_ms(order.start_ms), stamp_ms(order.end_ms))
        shown = OrderSpecification(amount(order.target_quantity), order.unit, *dates, order.priority, order.details)
        return ask.resource(shown, productionOrder=f"productionOrders/{order_id}", update=ask.link(ask.path, "PUT"))

    @api.route("PUT", one + "/specification", body=OrderChange, reply=Resource[OrderSpecification])
    async def change_specification(ask: Ask, order_id: str) -> object:
        """Like PUT on the order."""
        await change_order(ask, order_id)
        return get_specification(ask, order_id)

    @api.route("GET", one + "/userFields", reply=Resource[Elements[UserField]])
    def get_user_fields(ask: Ask, order_id: str) -> object:
        """The fields that the ERP sent for its own purposes."""
        fields = user_fields(require_order(ask.view, order_id).user_fields)
        return ask.resource(fields, productionOrder=f"productionOrders/{order_id}")


def _show(ask: Ask, order: Order) -> Resource[OrderProperties]:
    shown = properties(ask, order)
    path = f"productionOrders/{shown.id}"
    return ask.member(
        shown,
        path,
        material=references.path("materials", shown.material),
        erpContext=references.erp_path(ask.view, shown.erp_context_id),
        createOperation=ask.link(f"{path}/operations", "POST"),
        **ask.changes(path),
    )
