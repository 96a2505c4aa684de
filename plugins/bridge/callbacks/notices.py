"""The manual's event types, each with the plant's events that cause it and what its notice says.

A notice names a person by id only, so it holds no staff data.
"""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from gateway.plant.common.ids import make_id
from gateway.plant.common.localized_text import translate
from gateway.plant.production import booking_reasons, workplace_states
from gateway.plant.production.workplaces import workplace_id
from gateway.store.events import Event
from plugins.bridge.hal import amount


class Notice(NamedTuple):
    object_type: str
    object_id: str
    name: str
    data: dict[str, Any]
    timestamp: str = ""  # by default, the event's own


class NoticeType(NamedTuple):
    event_type: str
    causes: Collection[str]
    notice: Callable[[Event], Notice]


def _operation(event: Event, news: str, **more: Any) -> Notice:
    data = event.data
    ids = {"operationId": data["operation_id"], "productionOrderId": data["order_id"]}
    return Notice("OPERATION", data["operation_id"], f"Operation {data['operation']} has {news}", ids | more)


def _order(event: Event, news: str) -> Notice:
    order_id, name = event.data["order_id"], f"Production order {event.data['order']} has {news}"
    return Notice("PRODUCTION_ORDER", order_id, name, {"productionOrderId": order_id})


def _workplace(event: Event, news: str, **more: Any) -> Notice:
    own_id, name = event.data["workplace_id"], f"Workplace {event.data['workplace']} has {news}"
    return Notice("WORKPLACE", own_id, name, {"workplaceId": own_id, **more})


def _staff_member(event: Event, news: str, **more: Any) -> Notice:
    own_id = event.data["id"]
    return Notice("STAFF_MEMBER", own_id, f"Staff member has {news}", {"staffMemberId": own_id, **more})


def _tool(event: Event, news: str) -> Notice:
    own_id = make_id("tool", event.subject)
    return Notice("TOOL", own_id, f"Tool {event.subject} has {news}", {"toolId": own_id})


def _document(event: Event, news: str) -> Notice:
    data = {"documentId": event.subject, "folderId": event.data["folder"], "version": event.data["version"]}
    return Notice("DOCUMENT", event.subject, f"Document {event.data['name']} has {news}", data)


def _phase_changed(event: Event) -> Notice:
    """The manual and FORCAM's SDK spell the fields differently."""
    data = event.data
    phases = {"currentOperationPhase": data["phase"], "previousOperationPhase": data["previous"]}
    place = workplace_id(data["workplace"]) if data["workplace"] else None
    with_ids = {name + "Id": phase for name, phase in phases.items()}
    return _operation(event, "changed phase", workplaceId=place, **phases, **with_ids)


def _for_erp(event: Event) -> Notice:
    """The manual offers the ERP's messages about operations as callbacks, without giving their fields."""
    if event.type == "operation.phase":
        return _phase_changed(event)
    data = event.data
    return _operation(
        event,
        "changed quantity",
        workplaceId=workplace_id(data["workplace"]) if data["workplace"] else None,
        bookingId=data["booking"],
        quantity=amount(data["quantity"]),
        absoluteQuantity=amount(data["total"]),
        quantityUnit=data["unit"],
        qualityTypeId=data["quality"],
        qualityDetailId=booking_reasons.detail_id(data["detail"]),
        correctsId=data["corrects"],
    )


def _state_changed(event: Event) -> Notice:
    fields: dict[str, Any] = {}
    for when, name in (("current", event.data["state"]), ("previous", event.data["previous"])):
        state = workplace_states.OPERATING_STATES.get(name)
        fields[when + "WorkplaceStateId"] = state and state.workplace_state
        fields[when + "OperatingState"] = state and {
            "id": state.id,
            "code": state.code,
            "description": translate(state.description, "en"),
            "workplaceStateId": state.workplace_state,
        }
    return _workplace(event, "changed operating state", **fields)


def _login_changed(event: Event) -> Notice:
    state, place = event.type.removeprefix("staff.").upper(), workplace_id(event.data["workplace"])
    return _staff_member(event, "changed login state", workplaceId=place, loginState=state)


def _assembly_changed(event: Event) -> Notice:
    data = {
        "toolAssemblyOrderId": event.subject,
        "operationId": event.data["operation_id"],
        "currentToolAssemblyOrderStateId": event.data["state"],
        "previousToolAssemblyOrderStateId": event.data["previous"],
    }
    return Notice("TOOL_ASSEMBLY_ORDER", event.subject, "Tool assembly order has changed state", data)


def _external(event: Event) -> Notice:
    data = event.data
    return Notice(data["object_type"], data["object_id"], data["name"], data["data"], data["occurred_at"])


def _life(object_type: str, prefix: str, notice: Callable[[Event, str], Notice], *updates: str) -> list[NoticeType]:
    def notice_type(change: str, *causes: str) -> NoticeType:
        event_type = f"{object_type}_{change.upper()}"
        return NoticeType(event_type, (f"{prefix}.{change}", *causes), lambda event: notice(event, f"been {change}"))

    return [notice_type("created"), notice_type("updated", *updates), notice_type("deleted")]


NOTICE_TYPES = (
    NoticeType("EXTERNAL", ["external.event"], _external),
    NoticeType("OPERATION_PHASE_CHANGED", ["operation.phase"], _phase_changed),
    NoticeType("ERP", ["operation.phase", "operation.quantity"], _for_erp),
    NoticeType("WORKPLACE_OPERATING_STATE_CHANGED", ["workplace.state"], _state_changed),
    NoticeType(
        "WORKPLACE_SHIFTS_UPDATED", ["workplace.shifts_updated"], lambda event: _workplace(event, "changed shifts")
    ),
    NoticeType("STAFF_MEMBER_LOGIN_STATE_CHANGED", ["staff.logged_in", "staff.logged_out"], _login_changed),
    NoticeType("TOOL_ASSEMBLY_ORDER_STATE_CHANGED", ["tool_assembly.state"], _assembly_changed),
    *_life("OPERATION", "operation", _operation),
    *_life("PRODUCTION_ORDER", "order", _order),
    *_life("WORKPLACE", "workplace", _workplace),
    *_life("STAFF_MEMBER", "staff", _staff_member),
    *_life("TOOL", "tool", _tool, "tool.state", "tool.wear"),
    *_life("DOCUMENT", "document", _document),
)
_INSIDE_FORCE = ("COMMAND", "SHOP_FLOOR_TERMINAL", "INTERNAL")  # a client may register them; none occurs here
EVENT_TYPES = (*(notice_type.event_type for notice_type in NOTICE_TYPES), *_INSIDE_FORCE)
