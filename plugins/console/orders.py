"""Orders, each with the progress of its operations."""

from itertools import islice
from typing import Any

from gateway.plant.common.localized_text import translate
from gateway.plant.production import orders, quantities
from gateway.plant.production.order_records import Order
from gateway.plant.production.orders import OPERATIONS, ORDER_INDEX, ORDERS
from gateway.plant.production.phases import IN_PROGRESS
from gateway.plugin import Call, Gateway, View

_PAGE = 50


def order(gateway: Gateway, call: Call) -> object:
    view = gateway.view()
    return {"items": [_show_order(call, view, each) for each in orders.find(view, call.query("name"))[:_PAGE]]}


def order_list(gateway: Gateway, call: Call) -> object:
    """Newest first. The first page also has, as `active`, the orders that are being worked on."""
    view = gateway.view()
    time_ms, _, last = call.query("after").partition("/")
    after = (int(time_ms), last) if time_ms.removeprefix("-").isdecimal() and len(time_ms) < 19 else None

    def show(order_id: str) -> object:
        return _show_order(call, view, orders.require_order(view, order_id))

    entries = (entry for entry in ORDER_INDEX.select(view, {}).entries(after) if ORDERS.has(view, entry.id))
    page = call.page(entries, lambda entry: show(entry.id), lambda entry: f"{entry.time_ms}/{entry.id}", 25)
    begun = islice(orders.select_operations(view, {"phase": IN_PROGRESS}).entries(), 0 if after else _PAGE)
    active = dict.fromkeys(each.order_id for entry in begun if (each := OPERATIONS.get(view, entry.id)))
    return page | {"active": [show(order_id) for order_id in active if ORDERS.has(view, order_id)]}


def _show_order(call: Call, view: View, each: Order) -> dict[str, Any]:
    language, operations = call.query("language"), []
    for operation in orders.route(view, each.id):
        progress, booked = orders.progress(view, operation.id), quantities.totals(view, operation.id)
        operations.append(
            {
                "number": operation.number,
                "description": translate(operation.description, language),
                "workplace": progress.workplace or operation.workplace or operation.group,
                "phase": progress.phase,
                "target": operation.target_quantity or each.target_quantity,
                "good": booked.good,
                "scrap": booked.scrap,
                "rework": booked.rework,
            }
        )
    shown = {"id": each.id, "number": each.number, "split": each.split, "material": each.material}
    shown["description"] = translate(each.description, language)
    return shown | {"target": each.target_quantity, "unit": each.unit, "operations": operations}
