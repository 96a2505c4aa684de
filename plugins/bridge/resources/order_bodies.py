"""The bodies that create and change orders and operations, and what they make of the plant's records."""

from typing import Annotated, Any, ClassVar

from msgspec import Meta, structs

from gateway.plant.common.localized_text import plain
from gateway.plant.production import orders, products, workplaces
from gateway.plant.production.order_records import Component, Operation, Order
from gateway.plugin import BadInput, Identifier, Refusal, Transaction, quoted
from plugins.bridge.hal import Shape, plain_id
from plugins.bridge.request import BridgeRequest, given, unchanged
from plugins.bridge.resources import references
from plugins.bridge.resources.references import number_of

Amount = Annotated[float, Meta(ge=0, lt=1e15)]


class NewComponent(Shape):
    """A component of a new operation."""

    number: Identifier
    position: Identifier = ""
    description: str = ""
    quantity: Amount = 0
    quantity_unit: Identifier = ""


class _Plan(Shape, kw_only=True):
    number: Identifier | None = None
    split: Identifier | None = None
    description: str | None = None
    material_id: Identifier | None = None
    target_quantity: Amount | None = None
    quantity_unit: Identifier | None = None
    user_fields: dict[str, str] | None = None


class OperationChange(_Plan, kw_only=True):
    """Durations are milliseconds."""

    aliases: ClassVar = {"workplaceId": "targetWorkplaceId"}

    production_order_id: Identifier | None = None
    operation_phase_id: Identifier | None = None
    sequence_number: Identifier | None = None
    process_code: Identifier | None = None
    target_workplace_id: Identifier | None = None
    target_workplace_group_id: Identifier | None = None
    target_start_date: Identifier | None = None
    target_end_date: Identifier | None = None
    target_time_per_unit: Amount | None = None
    target_setup_time: Amount | None = None
    components: Annotated[list[NewComponent], Meta(max_length=1000)] | None = None


class NewOperation(OperationChange, kw_only=True):
    """The body that creates an operation."""

    number: Identifier


class OrderChange(_Plan, kw_only=True):
    """The fields of an order to change."""

    erp_context_id: Identifier | None = None
    basic_start_date: Identifier | None = None
    basic_end_date: Identifier | None = None
    priority: Identifier | None = None


class NewOrder(OrderChange, kw_only=True):
    """The body that creates an order with its operations."""

    number: Identifier
    operations: Annotated[list[NewOperation], Meta(max_length=200)] | None = None


def create_order(txn: Transaction, request: BridgeRequest, body: NewOrder) -> Order:
    blank = Order(body.number, body.split or "0", references.erp_key(txn, body.erp_context_id))
    if orders.ORDERS.has(txn, blank.id):
        raise Refusal(f"order {quoted(body.number)} exists already, with the id {blank.id}; change it with PUT")
    order = change_order(txn, request, blank, body)
    for operation in body.operations or ():
        create_operation(txn, request, order, operation)
    return order


def change_order(txn: Transaction, request: BridgeRequest, known: Order, body: OrderChange) -> Order:
    unchanged("erpContextId", plain_id(body.erp_context_id or ""), known.erp_key.id)
    changes = _common(txn, request, known, body) | given(body, priority="priority")
    changes |= _dates(request, known, body, start_ms="basic_start_date", end_ms="basic_end_date")
    return orders.put_order(txn, structs.replace(known, **changes))


def create_operation(txn: Transaction, request: BridgeRequest, order: Order, body: NewOperation) -> Operation:
    """Its material and its quantity are the order's unless the body has others."""
    inherited: dict[str, Any] = {name: getattr(order, name) for name in ("material", "target_quantity", "unit")}
    blank = Operation(order.id, body.number, body.split or "0", **inherited)
    if orders.OPERATIONS.has(txn, blank.id):
        raise Refusal(
            f"order {quoted(order.number)} has an operation {quoted(body.number)} already; change it with PUT"
        )
    return change_operation(txn, request, blank, body)


def change_operation(txn: Transaction, request: BridgeRequest, known: Operation, body: OperationChange) -> Operation:
    unchanged("productionOrderId", plain_id(body.production_order_id or ""), known.order_id)
    if body.operation_phase_id and body.operation_phase_id.upper() != (phase := orders.progress(txn, known.id).phase):
        raise Refusal(f"operationPhaseId: the operation is {phase}; move it with POST operations/{{id}}/{{phase}}")
    changes = _common(txn, request, known, body) | given(body, sequence="sequence_number", process="process_code")
    times = given(body, setup_ms="target_setup_time", time_per_unit_ms="target_time_per_unit")
    # They are shown rounded, and one that comes back as it was shown keeps its fraction.
    changes |= {name: sent for name, sent in times.items() if sent != round(getattr(known, name))}
    changes |= _dates(request, known, body, start_ms="target_start_date", end_ms="target_end_date")
    if body.components is not None:
        changes["components"] = [
            Component(each.number, each.position, plain(each.description), each.quantity, each.quantity_unit)
            for each in body.components
        ]
    workplace = number_of(txn, workplaces.by_id, "targetWorkplaceId", body.target_workplace_id, known.workplace)
    group = number_of(
        txn, workplaces.group_by_id, "targetWorkplaceGroupId", body.target_workplace_group_id, known.group
    )
    return orders.put_operation(txn, structs.replace(known, workplace=workplace, group=group, **changes))


def replan_operation(txn: Transaction, request: BridgeRequest, operation_id: str, body: OperationChange) -> Operation:
    """New dates or a new workplace are a rescheduling, which the ERP is told of."""
    known = orders.require_operation(txn, operation_id)
    changed = change_operation(txn, request, known, body)
    if (changed.start_ms, changed.end_ms) != (known.start_ms, known.end_ms):
        orders.publish_schedule(txn, changed, changed.start_ms, changed.end_ms, request.call.client)
    elif (changed.workplace, changed.group) != (known.workplace, known.group):
        start_ms, end_ms = changed.scheduled_start_ms or changed.start_ms, changed.scheduled_end_ms or changed.end_ms
        orders.publish_schedule(txn, changed, start_ms, end_ms, request.call.client)
    return changed


def _common(txn: Transaction, request: BridgeRequest, known: Order | Operation, body: _Plan) -> dict[str, Any]:
    unchanged("number", body.number, known.number)
    unchanged("split", body.split, known.split)
    return given(body, target_quantity="target_quantity", unit="quantity_unit", user_fields="user_fields") | {
        "description": request.reworded(known.description, body.description),
        "material": number_of(txn, products.by_id, "materialId", body.material_id, known.material),
    }


def _dates(request: BridgeRequest, known: Order | Operation, body: _Plan, **names: str) -> dict[str, int]:
    dates = request.times_ms(body, **names)
    start_ms, end_ms = dates.get("start_ms", known.start_ms), dates.get("end_ms", known.end_ms)
    if dates and start_ms is not None and end_ms is not None and end_ms < start_ms:
        raise BadInput("the end date is before the start date")
    return dates
