"""`workplaces`, their custom fields, and `workplaceGroups`."""

from collections.abc import Iterable
from typing import Annotated, Any, get_args

from msgspec import Meta

from gateway.plant.common.ids import make_id
from gateway.plant.production import phases, workplace_states, workplaces
from gateway.plant.production.workplaces import GROUPS, WORKPLACES, Group, GroupType, Workplace, WorkplaceType
from gateway.plant.staff import logins, staff
from gateway.plugin import View
from plugins.bridge import roles
from plugins.bridge.api import Api
from plugins.bridge.hal import Collection, Resource, Shape
from plugins.bridge.paging import BY_OFFSET, by_key, by_offset
from plugins.bridge.request import BridgeRequest, found
from plugins.bridge.resources import references
from plugins.bridge.resources.catalogues import OperatingStateProperties, operating_state
from plugins.bridge.resources.references import GroupProperties, Reference, admits

_SDK_TYPES: dict[str, WorkplaceType] = {"MACHINE_WORKPLACE": "MACHINE", "MANUAL_WORKPLACE": "MANUAL"}
_TYPES = (*get_args(WorkplaceType), *_SDK_TYPES, "MANUAL_MACHINE_WORKPLACE")


class WorkplaceProperties(Reference):
    """A workplace, and its operating state."""

    erp_context_id: str | None
    workplace_type: Annotated[str, Meta(description="MACHINE or MANUAL, and with sdk_forms _WORKPLACE after it.")]
    is_manual_workplace: bool
    capacity_group: GroupProperties | None
    production_line: GroupProperties | None
    operating_state: OperatingStateProperties


class CustomField(Shape):
    """A free field of a workplace."""

    id: str
    name: str
    value: Any


def require(view: View, workplace_id: str) -> Workplace:
    return found(workplaces.by_id(view, workplace_id), "workplace", workplace_id)


def add_routes(api: Api) -> None:
    query = (*BY_OFFSET, *references.WORKPLACE_FILTERS, "workplaceType")

    @api.route("GET", "workplaces", query=query, reply=Collection[WorkplaceProperties], search=True)
    def list_workplaces(request: BridgeRequest) -> object:
        """The workplaces, by number."""
        types, alike = [_SDK_TYPES.get(each, each) for each in request.words("workplaceType", _TYPES)], None
        if types:
            alike = [each.number for each in WORKPLACES.scan(request.view) if each.type in types]
        page = by_key(request, WORKPLACES, references.workplace_numbers(request), alike)
        return page.collection(
            "workplaces", lambda each: _show(request, each), shifts=request.link("workplaces/shifts")
        )

    @api.route("GET", "workplaces/<workplace_id>", reply=Resource[WorkplaceProperties])
    def get_workplace(request: BridgeRequest, workplace_id: str) -> object:
        """One workplace, with the operating state that follows from its devices."""
        return _show(request, require(request.view, workplace_id))

    @api.route("GET", "workplaces/<workplace_id>/customFields", query=BY_OFFSET, reply=Collection[CustomField])
    def list_custom_fields(request: BridgeRequest, workplace_id: str) -> object:
        """The custom fields of a workplace."""
        return by_offset(request, _custom_fields(request, workplace_id)).collection("customFields", lambda each: each)

    @api.route("GET", "workplaces/<workplace_id>/customFields/<field_id>", reply=Resource[CustomField])
    def get_custom_field(request: BridgeRequest, workplace_id: str, field_id: str) -> object:
        """One custom field of a workplace."""
        fields = (each for each in _custom_fields(request, workplace_id) if each.properties.id == field_id)
        return found(next(fields, None), "custom field", field_id)

    group_query = (*BY_OFFSET, "type", "workplaceGroupNumber", "erpContextId")

    @api.route("GET", "workplaceGroups", query=group_query, reply=Collection[GroupProperties], search=True)
    def list_groups(request: BridgeRequest) -> object:
        """The capacity groups and production lines, by number."""
        types, numbers = request.words("type", get_args(GroupType)), request.values("workplaceGroupNumber")
        groups = (
            each for each in GROUPS.scan(request.view) if admits(types, each.type) and admits(numbers, each.number)
        )
        contexts = request.ids("erpContextId")
        page = by_offset(request, (each for each in groups if admits(contexts, references.erp_id(each.erp_key))))
        return page.collection("workplaceGroups", lambda each: _show_group(request, each))

    @api.route("GET", "workplaceGroups/<group_id>", reply=Resource[GroupProperties])
    def get_group(request: BridgeRequest, group_id: str) -> object:
        """One capacity group or production line."""
        return _show_group(request, _group(request, group_id))

    members, assigned = "workplaceGroups/<group_id>/workplaces", "workplaceGroups/<group_id>/assignedWorkplaces"

    @api.route("GET", members, also=assigned, query=BY_OFFSET, reply=Collection[WorkplaceProperties])
    def list_members(request: BridgeRequest, group_id: str) -> object:
        """The workplaces of a group."""
        members = workplaces.members(request.view, _group(request, group_id).number)
        return by_key(request, WORKPLACES, members).collection("workplaces", lambda each: _show(request, each))


def _show(request: BridgeRequest, workplace: Workplace) -> Resource[WorkplaceProperties]:
    properties = WorkplaceProperties(
        id=workplace.id,
        number=workplace.number,
        description=request.text(workplace.description),
        erp_context_id=references.erp_id(workplace.erp_key),
        workplace_type=workplace.type + "_WORKPLACE" * request.sdk_forms,
        is_manual_workplace=workplace.type == "MANUAL",
        capacity_group=references.group(request, workplace.capacity_group),
        production_line=references.group(request, workplace.production_line),
        operating_state=operating_state(request, workplace_states.current(request.view, workplace.number)),
    )
    shown = request.member(
        properties,
        f"workplaces/{properties.id}",
        operatingState=f"masterData/operatingStates/{properties.operating_state.id}",
        capacityGroup=references.path("workplaceGroups", properties.capacity_group),
        productionLine=references.path("workplaceGroups", properties.production_line),
        erpContext=references.erp_path(request.view, properties.erp_context_id),
        operations=request.link("operations", workplaceId=properties.id),
        shifts=request.link("workplaces/shifts", workplaceId=properties.id),
    )
    if request.sdk_forms:  # released clients expect every link to be one object
        current = phases.in_progress(request.view, workplace.number)
        shown.links["currentOperations"] = [request.link(f"operations/{each}") for each in current]
        if request.may(roles.STAFF_MINIMAL):
            present = (
                staff.STAFF.get(request.view, each.staff)
                for each in logins.at_workplace(request.view, workplace.number)
            )
            shown.links["currentStaffMembers"] = [request.link(f"staffMembers/{each.id}") for each in present if each]
    return shown


def _custom_fields(request: BridgeRequest, workplace_id: str) -> Iterable[Resource[CustomField]]:
    """A field has the same id at every workplace."""
    for name, value in sorted(require(request.view, workplace_id).custom_fields.items()):
        field, owner = CustomField(make_id("custom_field", name), name, value), f"workplaces/{workplace_id}"
        yield request.resource(field, f"{owner}/customFields/{field.id}", workplace=owner)


def _group(request: BridgeRequest, group_id: str) -> Group:
    return found(workplaces.group_by_id(request.view, group_id), "workplace group", group_id)


def _show_group(request: BridgeRequest, group: Group) -> Resource[GroupProperties]:
    context = references.erp_id(group.erp_key)
    properties = GroupProperties(group.id, group.number, request.text(group.description), group.type, context)
    return request.member(
        properties, f"workplaceGroups/{group.id}", erpContext=references.erp_path(request.view, context)
    )
