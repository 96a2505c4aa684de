"""What is planned for an operation: its specification, components, tools, user fields and scheduled dates."""

from typing import Any

from gateway.plant.common.ids import make_id
from gateway.plant.production import orders, workplaces
from gateway.plant.production.order_records import Component, Operation, ProductionTool
from gateway.plant.production.orders import require_operation
from gateway.plugin import Identifier, Transaction, read_time
from plugins.bridge.api import Api
from plugins.bridge.hal import (
    Elements,
    ListedCollection,
    PagedResource,
    Resource,
    Rows,
    Shape,
    amount,
    ms,
    stamp,
    stamp_ms,
)
from plugins.bridge.paging import BY_OFFSET, by_offset
from plugins.bridge.request import BridgeRequest
from plugins.bridge.resources import order_bodies, references
from plugins.bridge.resources.orders import UserField, user_fields
from plugins.bridge.resources.references import GroupProperties, WorkplaceReference, admits


class OperationSpecification(Shape):
    """Durations are whole milliseconds."""

    target_workplace: WorkplaceReference | None
    target_workplace_group: GroupProperties | None
    target_capacity_group: GroupProperties | None  # the same, by FORCE's name
    target_start_date: str | None
    target_end_date: str | None
    target_quantity: float
    quantity_unit: str
    target_time_per_unit: int
    target_setup_time: int
    target_processing_time: int
    target_machine_cycle_time: int
    units_per_machine_cycle: float
    planned_scrap_quantity: float
    minimum_send_ahead_quantity: float
    target_queue_time: int
    target_teardown_time: int
    target_wait_time: int
    target_move_time: int
    minimum_overlap_time: int
    process_code: str
    confirmation_number: str
    erp_fields: dict[str, Any]


class ComponentMaterial(Shape):
    """The material of a component."""

    number: str
    description: str
    type: None = None


class _Need(Shape):
    number: str
    description: str
    quantity: float
    quantity_unit: str
    erp_fields: dict[str, Any]


class ComponentRow(_Need):
    """A component that an operation needs."""

    position: str
    material: ComponentMaterial


class ProductionToolRow(_Need):
    """A tool that an operation needs."""

    type: str
    id: str
    item_number: str | None
    group: str | None


class ScheduledDates(Shape):
    """When and where an operation is scheduled."""

    scheduled_start_date: str | None
    scheduled_end_date: str | None
    workplace: WorkplaceReference | None
    earliest_start_date: str | None
    latest_start_date: str | None
    earliest_end_date: str | None
    latest_end_date: str | None


class Rescheduling(Shape):
    """The body that reschedules an operation."""

    scheduled_start_date: Identifier
    scheduled_end_date: Identifier
    workplace_id: Identifier = ""


def add_routes(api: Api) -> None:
    one = "operations/<operation_id>/"

    @api.route("GET", one + "specification", reply=Resource[OperationSpecification])
    def get_specification(request: BridgeRequest, operation_id: str) -> object:
        """Where, when, how much and how fast an operation is to produce."""
        operation = require_operation(request.view, operation_id)
        by_quantity_ms = operation.target_quantity * operation.time_per_unit_ms
        erp = operation.details
        units_per_cycle = erp.get("DefaultStrokeFactor") or 1
        shown = OperationSpecification(
            target_workplace=references.workplace(request, operation.workplace),
            target_workplace_group=references.group(request, operation.group),
            target_capacity_group=references.group(request, operation.group),
            target_start_date=stamp_ms(operation.start_ms),
            target_end_date=stamp_ms(operation.end_ms),
            target_quantity=amount(operation.target_quantity),
            quantity_unit=operation.unit,
            target_time_per_unit=round(operation.time_per_unit_ms),
            target_setup_time=round(operation.setup_ms),
            target_processing_time=round(operation.details.get("TargetProcessingTime") or by_quantity_ms),
            target_machine_cycle_time=round(operation.time_per_unit_ms * units_per_cycle),
            units_per_machine_cycle=amount(units_per_cycle),
            planned_scrap_quantity=amount(erp.get("ERPPlannedScrapQuantity", 0)),
            minimum_send_ahead_quantity=amount(erp.get("MinimumSendAheadQuantity", 0)),
            target_queue_time=round(erp.get("TargetQueueTime", 0)),
            target_teardown_time=round(erp.get("TargetTeardownTime", 0)),
            target_wait_time=round(erp.get("TargetWaitTime", 0)),
            target_move_time=round(erp.get("TargetMoveTime", 0)),
            minimum_overlap_time=round(erp.get("MinimumOverlapTime", 0)),
            process_code=operation.process,
            confirmation_number=operation.confirmation_number,
            erp_fields=operation.details,
        )
        return request.resource(
            shown,
            operation=f"operations/{operation_id}",
            targetWorkplace=references.path("workplaces", shown.target_workplace),
            targetWorkplaceGroup=references.path("workplaceGroups", shown.target_workplace_group),
            targetCapacityGroup=references.path("workplaceGroups", shown.target_capacity_group),
            update=request.link(request.path, "PUT"),
        )

    @api.route("PUT", one + "specification", body=order_bodies.OperationChange, reply=Resource[OperationSpecification])
    async def change_specification(request: BridgeRequest, operation_id: str) -> object:
        """Like PUT on the operation."""
        await api.gateway.write(
            order_bodies.replan_operation, request, operation_id, request.record(order_bodies.OperationChange)
        )
        return get_specification(request, operation_id)

    @api.route("GET", one + "components", query=BY_OFFSET, reply=Rows[ComponentRow])
    def list_components(request: BridgeRequest, operation_id: str) -> object:
        """The components that an operation uses."""
        page = by_offset(request, require_operation(request.view, operation_id).components)
        return page.rows(lambda each: _component(request, each), operation=request.link(f"operations/{operation_id}"))

    tools = ListedCollection[ProductionToolRow, ProductionToolRow]

    @api.route("GET", one + "productionResourcesAndTools", query=(*BY_OFFSET, "type", "group"), reply=tools)
    def list_tools(request: BridgeRequest, operation_id: str) -> object:
        """The tools and other resources that an operation needs."""
        every = (_tool(request, operation_id, each) for each in require_operation(request.view, operation_id).tools)
        types, groups = request.values("type"), request.values("group")
        page = by_offset(request, (each for each in every if admits(types, each.type) and admits(groups, each.group)))
        members = {"productionResourcesAndTools": [request.resource(each, request.path) for each in page.found]}
        return ListedCollection(page.pagination, members, page.links, Elements(list(page.found)))

    @api.route("GET", one + "userFields", query=BY_OFFSET, reply=PagedResource[Elements[UserField]])
    def get_user_fields(request: BridgeRequest, operation_id: str) -> object:
        """The fields that the ERP sent for its own purposes."""
        fields = require_operation(request.view, operation_id).user_fields
        return user_fields(request, fields, operation=f"operations/{operation_id}")

    @api.route("GET", one + "scheduledDates", reply=Resource[ScheduledDates])
    def get_scheduled_dates(request: BridgeRequest, operation_id: str) -> object:
        """When an operation is scheduled. The dates are null until somebody has scheduled it."""
        return _scheduled(request, require_operation(request.view, operation_id))

    @api.route("PUT", one + "scheduledDates", body=Rescheduling, reply=Resource[ScheduledDates])
    async def reschedule(request: BridgeRequest, operation_id: str) -> object:
        """Schedule an operation anew, and perhaps at another workplace. The ERP is told."""
        body = request.record(Rescheduling)
        start_ms = ms(request.read_time("scheduledStartDate", body.scheduled_start_date))
        end_ms = ms(request.read_time("scheduledEndDate", body.scheduled_end_date))

        def change(txn: Transaction) -> Operation:
            workplace = references.number_of(txn, workplaces.by_id, "workplaceId", body.workplace_id)
            return orders.reschedule(txn, operation_id, start_ms, end_ms, workplace, request.call.client)

        return _scheduled(request, await api.gateway.write(change))


def _component(request: BridgeRequest, part: Component) -> ComponentRow:
    text = request.text(part.description)
    material = ComponentMaterial(part.number, text)
    return ComponentRow(part.number, text, amount(part.quantity), part.unit, part.details, part.position, material)


def _tool(request: BridgeRequest, operation_id: str, tool: ProductionTool) -> ProductionToolRow:
    group = tool.details.get("Group")
    own_id = make_id("production_tool", operation_id, tool.number, tool.type, group or "")
    need = tool.number, request.text(tool.description), amount(tool.quantity), tool.unit, tool.details
    return ProductionToolRow(*need, tool.type, own_id, tool.details.get("Sequence"), group)


def _scheduled(request: BridgeRequest, operation: Operation) -> Resource[ScheduledDates]:
    dates = (stamp_ms(operation.scheduled_start_ms), stamp_ms(operation.scheduled_end_ms))
    names = ("EarliestStartDate", "LatestStartDate", "EarliestEndDate", "LatestEndDate")
    bounds = [
        stamp(read_time(text, request.gateway.zone, name).timestamp())
        if (text := operation.details.get(name))
        else None
        for name in names
    ]
    shown, path = (
        ScheduledDates(*dates, references.workplace(request, operation.workplace), *bounds),
        f"operations/{operation.id}",
    )
    return request.resource(
        shown, f"{path}/scheduledDates", operation=path, update=request.link(f"{path}/scheduledDates", "PUT")
    )
