"""`operations`, and their moves from phase to phase."""

from typing import get_args

from gateway.plant.production import orders, phases, workplaces
from gateway.plant.production.order_records import Operation, Phase
from gateway.plant.production.orders import OPERATIONS, ORDERS, require_operation, require_order
from gateway.plant.staff import staff
from gateway.plugin import BadInput, Identifier, Transaction, openapi
from plugins.bridge.api import Api
from plugins.bridge.hal import Collection, Resource, Shape, plain_id
from plugins.bridge.paging import BY_OFFSET, BY_TIME, DATES, by_index, by_offset
from plugins.bridge.request import BridgeRequest, referred, word
from plugins.bridge.resources import order_bodies, references
from plugins.bridge.resources.order_bodies import NewOperation, OperationChange
from plugins.bridge.resources.orders import OrderProperties
from plugins.bridge.resources.orders import properties as order_properties
from plugins.bridge.resources.references import MaterialProperties, Reference

_PHASES: tuple[Phase, ...] = get_args(Phase)
_FACETS = {"order_number": "productionOrderNumber", "number": "operationNumber", "material": "materialNumber"}
_FILTERS = ("productionOrderId", "operationPhaseId", "isInProgress", "workplaceId", "workplaceNumber")


class OperationProperties(Reference):
    """An operation, and its phase."""

    split: str
    sequence_number: str
    production_order: OrderProperties
    material: MaterialProperties | None
    erp_context_id: str | None
    current_workplace: Reference | None
    operation_phase_id: Phase


class Move(Shape):
    """Where, and by whom, an operation is moved to another phase."""

    workplace_id: Identifier = ""
    staff_member_id: Identifier = ""


_ONE, _MANY = Resource[OperationProperties], Collection[OperationProperties]


def add_routes(api: Api) -> None:
    write, one, of_order = api.gateway.write, "operations/<operation_id>", "productionOrders/<order_id>/operations"

    @api.route("GET", "operations", query=(*BY_TIME, *_FACETS.values(), *_FILTERS, *DATES), reply=_MANY, search=True)
    async def list_operations(request: BridgeRequest) -> object:
        """The operations, the latest to arrive first. The dates choose those whose target dates touch that time."""
        filters = {facet: request.values(name) or None for facet, name in _FACETS.items()} | {
            "order_number": references.order_numbers(request),
            "order_id": request.ids("productionOrderId") or None,
            "workplace": references.numbers(request, workplaces.by_id, "workplaceId", "workplaceNumber"),
            "phase": _wanted_phases(request),
        }
        page = await by_index(request, orders.select_operations, filters, OPERATIONS)
        links = {"create": request.link("operations", "POST"), "search": request.link("operations/search", "POST")}
        return page.collection("operations", lambda each: _show(request, each), **links)

    @api.route("GET", of_order, query=BY_OFFSET, reply=_MANY, also="productionOrders/<order_id>/operationSequence")
    def list_route(request: BridgeRequest, order_id: str) -> object:
        """The operations of an order, in the order in which they are carried out."""
        page = by_offset(request, orders.route(request.view, require_order(request.view, order_id).id))
        create = request.link(f"productionOrders/{order_id}/operations", "POST")
        return page.collection("operations", lambda each: _show(request, each), create=create)

    @api.route("POST", of_order, body=NewOperation, reply=_ONE, status=201)
    @api.route("POST", "operations", body=NewOperation, reply=_ONE, status=201)
    async def create_operation(request: BridgeRequest, order_id: str = "") -> object:
        """Add an operation to the order that the path or `productionOrderId` names. It starts as RELEASED."""
        body = request.record(NewOperation)
        if not (named := order_id or plain_id(body.production_order_id or "")):
            raise BadInput("productionOrderId: missing")

        def create(txn: Transaction) -> Operation:
            order = require_order(txn, named) if order_id else ORDERS.get(txn, named)
            return order_bodies.create_operation(txn, request, referred(order, "productionOrderId", named), body)

        return _show(request, await write(create))

    @api.route("GET", one, reply=_ONE)
    def get_operation(request: BridgeRequest, operation_id: str) -> object:
        """One operation. It links to each phase that it may move to."""
        return _show(request, require_operation(request.view, operation_id))

    @api.route("PUT", one, body=OperationChange, reply=_ONE)
    async def change_operation(request: BridgeRequest, operation_id: str) -> object:
        """Change an operation's plan. What is left out stays as it is, and so do its phase and its quantities."""
        return _show(
            request, await write(order_bodies.replan_operation, request, operation_id, request.record(OperationChange))
        )

    @api.route("DELETE", one, status=204)
    async def delete_operation(request: BridgeRequest, operation_id: str) -> None:
        """Delete an operation. What was booked on it stays with the workplace."""
        await write(lambda txn: orders.delete_operation(txn, require_operation(txn, operation_id).id))

    @api.route("POST", one + "/<phase>", query=("workplaceId", "staffMemberId"), body=Move, reply=_ONE)
    @openapi(segments={"phase": Phase})
    async def move_operation(request: BridgeRequest, operation_id: str, phase: str) -> object:
        """Move an operation to a phase. The workplace and the person may be given in the query or in the body."""
        target, body = word("operationPhaseId", phase, _PHASES), request.record(Move)
        workplace_id = request.value("workplaceId") or body.workplace_id
        staff_id = request.value("staffMemberId") or body.staff_member_id

        def move(txn: Transaction) -> Operation:
            operation = require_operation(txn, operation_id)
            workplace = references.number_of(txn, workplaces.by_id, "workplaceId", workplace_id)
            person = references.number_of(txn, staff.by_id, "staffMemberId", staff_id)
            phases.move(txn, operation_id, target, workplace, person, by=request.call.client)
            return operation

        return _show(request, await write(move))


def _wanted_phases(request: BridgeRequest) -> list[str] | None:
    named, in_progress = request.words("operationPhaseId", _PHASES), request.flag("isInProgress")
    if in_progress is None:
        return list(named) or None
    return [phase for phase in named or _PHASES if (phase in phases.IN_PROGRESS) == in_progress]


def _show(request: BridgeRequest, operation: Operation) -> Resource[OperationProperties]:
    view, operation_id = request.view, operation.id
    order, progress = (
        order_properties(request, require_order(view, operation.order_id)),
        orders.progress(view, operation_id),
    )
    shown = OperationProperties(
        id=operation_id,
        number=operation.number,
        description=request.text(operation.description),
        split=operation.split,
        sequence_number=operation.sequence,
        production_order=order,
        material=references.material(request, operation.material),
        erp_context_id=order.erp_context_id,
        current_workplace=references.workplace(request, progress.workplace or operation.workplace),
        operation_phase_id=progress.phase,
    )
    path = f"operations/{operation_id}"
    return request.member(
        shown,
        path,
        productionOrder=f"productionOrders/{order.id}",
        material=references.path("materials", shown.material),
        currentWorkplace=references.path("workplaces", shown.current_workplace),
        operationPhase=f"masterData/operationPhases/{progress.phase}",
        erpContext=references.erp_path(view, shown.erp_context_id),
        bookQuantity=None if progress.phase == "CLOSED" else request.link(f"{path}/qualityDetails", "POST"),
        **{phase.lower(): request.link(f"{path}/{phase}", "POST") for phase in phases.MOVES[progress.phase]},
        **request.changes(path),
    )
