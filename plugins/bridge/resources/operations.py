"""`operations`, and their moves from phase to phase."""

from typing import Any, get_args

from gateway.plant.production import orders, phases, workplaces
from gateway.plant.production.order_records import Operation, Phase
from gateway.plant.production.orders import OPERATIONS, ORDERS, require_operation, require_order
from gateway.plant.staff import staff
from gateway.plugin import BadInput, Identifier, Transaction, View, openapi
from plugins.bridge.api import Api
from plugins.bridge.hal import Collection, Elements, ListedCollection, Resource, Shape, plain_id, stamp_ms
from plugins.bridge.paging import BY_OFFSET, BY_TIME, DATES, by_index, by_offset
from plugins.bridge.request import BridgeRequest, referred, word
from plugins.bridge.resources import order_bodies, references
from plugins.bridge.resources.operation_filters import FILTERS, facets, tests
from plugins.bridge.resources.order_bodies import NewOperation, OperationChange
from plugins.bridge.resources.orders import OrderProperties
from plugins.bridge.resources.orders import properties as order_properties
from plugins.bridge.resources.references import MaterialProperties, Reference, WorkplaceReference

_PHASES: tuple[Phase, ...] = get_args(Phase)


class OperationProperties(Reference):
    """An operation, and its phase."""

    split: str
    sequence_number: str
    production_order: OrderProperties
    material: MaterialProperties | None
    erp_context_id: str | None
    current_workplace: WorkplaceReference | None
    operation_phase_id: Phase
    start_date: str | None
    end_date: str | None


class Step(Shape):
    """An operation, and those that come directly before and after it."""

    operation: OperationProperties
    predecessors: list[dict[str, Any]]
    successors: list[dict[str, Any]]


class Move(Shape):
    """Where, and by whom, an operation is moved to another phase."""

    workplace_id: Identifier = ""
    staff_member_id: Identifier = ""


_ONE, _MANY = Resource[OperationProperties], Collection[OperationProperties]


def add_routes(api: Api) -> None:
    write, one, of_order = api.gateway.write, "operations/<operation_id>", "productionOrders/<order_id>/operations"

    @api.route("GET", "operations", query=(*BY_TIME, *FILTERS, *DATES), reply=_MANY, search=True)
    async def list_operations(request: BridgeRequest) -> object:
        """The operations, the latest to arrive first. The dates choose those whose target dates touch that time."""
        page = await by_index(request, orders.select_operations, facets(request), OPERATIONS, tests(request))
        links = {"create": request.link("operations", "POST"), "search": request.link("operations/search", "POST")}
        return page.collection("operations", lambda each: _show(request, each), **links)

    @api.route("GET", of_order, query=(*BY_OFFSET, *FILTERS), reply=_MANY)
    def list_route(request: BridgeRequest, order_id: str) -> Collection[OperationProperties]:
        """The operations of an order, in the order in which they are carried out."""
        page = by_offset(request, _chosen_steps(request, order_id))
        create = request.link(f"productionOrders/{order_id}/operations", "POST")
        return page.collection("operations", lambda each: _show(request, each), create=create)

    steps = ListedCollection[OperationProperties, Step]

    @api.route("GET", "productionOrders/<order_id>/operationSequence", query=(*BY_OFFSET, *FILTERS), reply=steps)
    def list_steps(request: BridgeRequest, order_id: str) -> object:
        """The same, and in `elements` each operation with its predecessors and successors."""
        shown, route = list_route(request, order_id), orders.route(request.view, order_id)
        rows = [_step(each.properties, route) for each in shown.embedded["operations"]]
        return ListedCollection(shown.pagination, shown.embedded, shown.links, Elements(rows))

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


def _chosen_steps(request: BridgeRequest, order_id: str) -> list[Operation]:
    """The operations of an order that pass the filters, in the order of its route."""
    view, further = request.view, tests(request)
    route = orders.route(view, require_order(view, order_id).id)
    chosen = {name: values for name, values in facets(request).items() if values is not None}
    listed = {entry.id for entry in orders.select_operations(view, chosen | {"order_id": [order_id]}).entries()}
    return [each for each in route if each.id in listed and all(test(each) for test in further)]


def _step(shown: OperationProperties, route: list[Operation]) -> Step:
    """The splits of an operation are one step, and each sequence has its own steps."""
    operation = next(each for each in route if each.id == shown.id)
    peers = [each for each in route if each.sequence == operation.sequence]
    numbers = ["", *dict.fromkeys(each.number for each in peers), ""]
    at, erp = numbers.index(operation.number), operation.details
    before = {
        "targetQueueTime": round(erp.get("TargetQueueTime", 0)),
        "minimumSendAheadQuantity": erp.get("MinimumSendAheadQuantity", 0),
        "minimumOffsetTime": 0,
        "minimumOverlapTime": round(erp.get("MinimumOverlapTime", 0)),
    }
    after = {
        "targetWaitTime": round(erp.get("TargetWaitTime", 0)),
        "targetMoveTime": round(erp.get("TargetMoveTime", 0)),
    }
    predecessors = [{"operationId": each.id, **before} for each in peers if each.number == numbers[at - 1]]
    return Step(
        shown, predecessors, [{"operationId": each.id, **after} for each in peers if each.number == numbers[at + 1]]
    )


def _dates_ms(view: View, operation: Operation, phase: Phase) -> tuple[int | None, int | None]:
    """Each is the actual one if there is one yet, or else the scheduled one, or else the target."""
    start_ms = operation.scheduled_start_ms or operation.start_ms
    end_ms = operation.scheduled_end_ms or operation.end_ms
    if phase != "RELEASED" and (stays := phases.stays(view, operation.id)):
        return stays[0][1][0], stays[-1][1][1] if phase in phases.FINISHED else end_ms
    return start_ms, end_ms


def _show(request: BridgeRequest, operation: Operation) -> Resource[OperationProperties]:
    view, operation_id = request.view, operation.id
    order, progress = (
        order_properties(request, require_order(view, operation.order_id)),
        orders.progress(view, operation_id),
    )
    start_ms, end_ms = _dates_ms(view, operation, progress.phase)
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
        start_date=stamp_ms(start_ms),
        end_date=stamp_ms(end_ms),
    )
    path = f"operations/{operation_id}"
    return request.member(
        shown,
        path,
        productionOrder=f"productionOrders/{order.id}",
        material=references.path("materials", shown.material),
        currentWorkplace=references.path("workplaces", shown.current_workplace),
        plannedWorkplace=references.path("workplaces", shown.current_workplace),
        targetWorkplace=references.path("workplaces", references.workplace(request, operation.workplace)),
        targetCapacityGroup=references.path("workplaceGroups", references.group(request, operation.group)),
        productionOrderSpecification=f"productionOrders/{order.id}/specification",
        quanitySummary=f"{path}/quantitySummary" if request.sdk_forms else None,  # as the SDK spells it
        operationPhase=f"masterData/operationPhases/{progress.phase}",
        erpContext=references.erp_path(view, shown.erp_context_id),
        bookQuantity=None if progress.phase == "CLOSED" else request.link(f"{path}/qualityDetails", "POST"),
        **{phase.lower(): request.link(f"{path}/{phase}", "POST") for phase in phases.MOVES[progress.phase]},
        **request.changes(path),
    )
