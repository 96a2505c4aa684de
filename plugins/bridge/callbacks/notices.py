"""The manual's event types, each with the plant's events that cause it and what its notice says.

A notice names a person by id only, so it holds no staff data.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from gateway.plant.common.ids import make_id
from gateway.plant.common.localized_text import translate
from gateway.plant.production import booking_reasons, workplace_states
from gateway.plant.production.events import (
    OperationCreated,
    OperationDeleted,
    OperationEvent,
    OperationPhase,
    OperationQuantity,
    OperationUpdated,
    OrderCreated,
    OrderDeleted,
    OrderEvent,
    OrderUpdated,
    WorkplaceCreated,
    WorkplaceEvent,
    WorkplaceShiftsUpdated,
    WorkplaceState,
    WorkplaceUpdated,
)
from gateway.plant.production.workplaces import workplace_id
from gateway.plant.staff.events import (
    LoginEvent,
    MemberEvent,
    StaffCreated,
    StaffDeleted,
    StaffLoggedIn,
    StaffLoggedOut,
    StaffUpdated,
)
from gateway.plant.supplies.events import ToolCreated, ToolDeleted, ToolEvent, ToolState, ToolUpdated, ToolWear
from gateway.plugin import EventData
from plugins.bridge.events import (
    AssemblyOrderState,
    DocumentCreated,
    DocumentDeleted,
    DocumentEvent,
    DocumentUpdated,
    ExternalEventPosted,
)
from plugins.bridge.hal import amount


class Notice(NamedTuple):
    """What a callback is told of one event."""

    object_type: str
    object_id: str
    name: str
    data: dict[str, Any]
    timestamp: str = ""  # by default, the event's own


class NoticeType(NamedTuple):
    """One of the manual's event types, and how the notice is made from each event that causes it."""

    event_type: str
    causes: Mapping[type[EventData], Callable[[Any], Notice]]


def _operation(data: OperationEvent, news: str, **fields: Any) -> Notice:
    ids = {"operationId": data.operation_id, "productionOrderId": data.order_id}
    return Notice("OPERATION", data.operation_id, f"Operation {data.operation} has {news}", ids | fields)


def _order(data: OrderEvent, news: str) -> Notice:
    return Notice(
        "PRODUCTION_ORDER",
        data.order_id,
        f"Production order {data.order} has {news}",
        {"productionOrderId": data.order_id},
    )


def _workplace(data: WorkplaceEvent, news: str, **fields: Any) -> Notice:
    return Notice(
        "WORKPLACE",
        data.workplace_id,
        f"Workplace {data.workplace} has {news}",
        {"workplaceId": data.workplace_id, **fields},
    )


def _staff_member(data: MemberEvent | LoginEvent, news: str, **fields: Any) -> Notice:
    return Notice("STAFF_MEMBER", data.id, f"Staff member has {news}", {"staffMemberId": data.id, **fields})


def _tool(data: ToolEvent | ToolState | ToolDeleted, news: str) -> Notice:
    own_id = make_id("tool", data.tool)
    return Notice("TOOL", own_id, f"Tool {data.tool} has {news}", {"toolId": own_id})


def _document(data: DocumentEvent, news: str) -> Notice:
    fields = {"documentId": data.document, "folderId": data.folder, "version": data.version}
    return Notice("DOCUMENT", data.document, f"Document {data.name} has {news}", fields)


def _phase_changed(data: OperationPhase) -> Notice:
    """The manual and FORCAM's SDK spell the fields differently."""
    phases = {"currentOperationPhase": data.phase, "previousOperationPhase": data.previous}
    place = workplace_id(data.workplace) if data.workplace else None
    with_ids = {name + "Id": phase for name, phase in phases.items()}
    return _operation(data, "changed phase", workplaceId=place, **phases, **with_ids)


def _state_changed(data: WorkplaceState) -> Notice:
    fields: dict[str, Any] = {}
    for when, name in (("current", data.state), ("previous", data.previous)):
        state = workplace_states.OPERATING_STATES.get(name)
        fields[when + "WorkplaceStateId"] = state and state.workplace_state
        fields[when + "OperatingState"] = state and {
            "id": state.id,
            "code": state.code,
            "description": translate(state.description, "en"),
            "workplaceStateId": state.workplace_state,
        }
    return _workplace(data, "changed operating state", **fields)


def _quantity_changed(data: OperationQuantity) -> Notice:
    """The manual offers the ERP's messages about operations as callbacks, without giving their fields."""
    return _operation(
        data,
        "changed quantity",
        workplaceId=workplace_id(data.workplace) if data.workplace else None,
        bookingId=data.booking,
        quantity=amount(data.quantity),
        absoluteQuantity=amount(data.total),
        quantityUnit=data.unit,
        qualityTypeId=data.quality,
        qualityDetailId=booking_reasons.detail_id(data.detail),
        correctsId=data.corrects,
    )


def _shifts_changed(data: WorkplaceShiftsUpdated) -> Notice:
    return _workplace(data, "changed shifts")


def _login_changed(data: LoginEvent) -> Notice:
    state = "LOGGED_IN" if isinstance(data, StaffLoggedIn) else "LOGGED_OUT"
    return _staff_member(data, "changed login state", workplaceId=workplace_id(data.workplace), loginState=state)


def _assembly_changed(data: AssemblyOrderState) -> Notice:
    fields = {
        "toolAssemblyOrderId": data.assembly_order,
        "operationId": data.operation_id,
        "currentToolAssemblyOrderStateId": data.state,
        "previousToolAssemblyOrderStateId": data.previous,
    }
    return Notice("TOOL_ASSEMBLY_ORDER", data.assembly_order, "Tool assembly order has changed state", fields)


def _external(posted: ExternalEventPosted) -> Notice:
    return Notice(posted.object_type or "", posted.object_id, posted.name, posted.data, posted.occurred_at)


def _changes(
    object_type: str,
    notice: Callable[..., Notice],
    created: type[EventData],
    updated: Sequence[type[EventData]],
    deleted: type[EventData] | None,
) -> list[NoticeType]:
    """The three event types that tell of an object's creation, change and deletion."""
    causes = {"created": [created], "updated": updated, "deleted": [deleted] if deleted else []}
    return [
        NoticeType(f"{object_type}_{change.upper()}", dict.fromkeys(shapes, partial(notice, news=f"been {change}")))
        for change, shapes in causes.items()
    ]


NOTICE_TYPES = (
    NoticeType("EXTERNAL", {ExternalEventPosted: _external}),
    NoticeType("OPERATION_PHASE_CHANGED", {OperationPhase: _phase_changed}),
    NoticeType("ERP", {OperationPhase: _phase_changed, OperationQuantity: _quantity_changed}),
    NoticeType("WORKPLACE_OPERATING_STATE_CHANGED", {WorkplaceState: _state_changed}),
    NoticeType("WORKPLACE_SHIFTS_UPDATED", {WorkplaceShiftsUpdated: _shifts_changed}),
    NoticeType("STAFF_MEMBER_LOGIN_STATE_CHANGED", {StaffLoggedIn: _login_changed, StaffLoggedOut: _login_changed}),
    NoticeType("TOOL_ASSEMBLY_ORDER_STATE_CHANGED", {AssemblyOrderState: _assembly_changed}),
    *_changes("OPERATION", _operation, OperationCreated, [OperationUpdated], OperationDeleted),
    *_changes("PRODUCTION_ORDER", _order, OrderCreated, [OrderUpdated], OrderDeleted),
    *_changes("WORKPLACE", _workplace, WorkplaceCreated, [WorkplaceUpdated], None),
    *_changes("STAFF_MEMBER", _staff_member, StaffCreated, [StaffUpdated], StaffDeleted),
    *_changes("TOOL", _tool, ToolCreated, [ToolUpdated, ToolState, ToolWear], ToolDeleted),
    *_changes("DOCUMENT", _document, DocumentCreated, [DocumentUpdated], DocumentDeleted),
)
_INSIDE_FORCE = ("COMMAND", "SHOP_FLOOR_TERMINAL", "INTERNAL")  # a client may register them; none occurs here
NEVER_SENT = {
    **dict.fromkeys(_INSIDE_FORCE, "FORCE keeps this type for its own parts, which the gateway does not have"),
    "WORKPLACE_DELETED": "the gateway deletes no workplace",
}
EVENT_TYPES = (*(notice_type.event_type for notice_type in NOTICE_TYPES), *_INSIDE_FORCE)
