"""`tools/assemblyOrders`: requests to make tools ready for an operation, and how far they have come."""

from typing import Literal

from msgspec import Struct

from gateway.plant.common.ids import now_ms
from gateway.plant.common.index import Index, IndexEntry
from gateway.plant.production import workplaces
from gateway.plant.production.orders import OPERATIONS
from gateway.plugin import Identifier, Table, Transaction, View, openapi
from gateway.web.access import OPERATORS
from plugins.bridge.api import Api
from plugins.bridge.events import AssemblyOrderState
from plugins.bridge.hal import Collection, Link, Resource, Shape, new_id, plain_id, stamp
from plugins.bridge.paging import BY_TIME, DATES, by_index
from plugins.bridge.request import BridgeRequest, found, referred, word
from plugins.bridge.resources import references
from plugins.bridge.resources.catalogues import ASSEMBLY_STATES
from plugins.bridge.roles import TOOLS as ROLES

_PATH = "tools/assemblyOrders"


class _Order(Struct):
    id: str
    created_ms: int
    workplace: str
    operation_id: str
    state: str


_ORDERS = Table("bridge.assembly_orders", _Order)  # by id
_INDEX = Index("bridge.assembly_orders")


class NewAssemblyOrder(Shape):
    """The body that creates a tool assembly order."""

    operation_id: Identifier = ""
    target_workplace_id: Identifier = ""
    tool_assembly_order_state_id: Identifier = ""


class AssemblyOrderProperties(Shape):
    """A tool assembly order."""

    id: str
    created_at: str
    target_workplace_id: str | None
    operation_id: str | None
    tool_assembly_order_state_id: str


def add_routes(api: Api) -> None:
    write, one, reply = api.gateway.write, _PATH + "/<order_id>", Resource[AssemblyOrderProperties]
    query = (*BY_TIME, "operationId", "workplaceId", "toolAssemblyOrderStateId", *DATES)

    @api.route("GET", _PATH, roles=ROLES, query=query, reply=Collection[AssemblyOrderProperties], search=True)
    async def list_orders(request: BridgeRequest) -> object:
        """The tool assembly orders, newest first."""
        filters = {
            "operation": request.ids("operationId") or None,
            "workplace": references.numbers(request, workplaces.by_id, "workplaceId"),
            "state": request.words("toolAssemblyOrderStateId", ASSEMBLY_STATES) or None,
        }
        page = await by_index(request, _INDEX.select, filters, _ORDERS)
        shown = page.collection("assemblyOrders", lambda each: _show(request, each), create=request.link(_PATH, "POST"))
        shown.embedded["toolOrders"] = shown.embedded["assemblyOrders"]  # where FORCAM's generated clients look
        return shown

    @api.route("POST", _PATH, roles=ROLES, body=NewAssemblyOrder, reply=reply, status=201)
    async def create_order(request: BridgeRequest) -> object:
        """Ask for tools to be assembled. The workplace is the operation's unless the body has another."""
        return _show(request, await write(_create, request.record(NewAssemblyOrder), request.call.client))

    @api.route("GET", one, roles=ROLES, reply=reply)
    def get_order(request: BridgeRequest, order_id: str) -> object:
        """One tool assembly order."""
        return _show(request, _order(request.view, order_id))

    @api.route("POST", one + "/<state>", roles=ROLES, reply=reply)
    @openapi(segments={"state": Literal[tuple(ASSEMBLY_STATES)]})
    async def set_state(request: BridgeRequest, order_id: str, state: str) -> object:
        """Set the state of a tool assembly order. Any state may follow any other."""
        wanted = word("toolAssemblyOrderStateId", state, ASSEMBLY_STATES)
        return _show(request, await write(lambda txn: _move(txn, _order(txn, order_id), wanted, request.call.client)))

    @api.route("DELETE", one, roles=ROLES, status=204)
    async def delete_order(request: BridgeRequest, order_id: str) -> None:
        """Delete a tool assembly order."""

        def delete(txn: Transaction) -> None:
            _ORDERS.delete(txn, _order(txn, order_id).id)
            _INDEX.delete(txn, order_id)

        await write(delete)


def _order(view: View, order_id: str) -> _Order:
    return found(_ORDERS.get(view, order_id), "tool assembly order", order_id)


def _create(txn: Transaction, body: NewAssemblyOrder, by: str) -> _Order:
    state = word("toolAssemblyOrderStateId", body.tool_assembly_order_state_id or "REQUESTED", ASSEMBLY_STATES)
    operation_id, planned = plain_id(body.operation_id), ""
    if operation_id:
        planned = referred(OPERATIONS.get(txn, operation_id), "operationId", operation_id).workplace
    workplace = references.number_of(txn, workplaces.by_id, "targetWorkplaceId", body.target_workplace_id) or planned
    return _move(txn, _Order(new_id(), now_ms(txn), workplace, operation_id, ""), state, by)


def _move(txn: Transaction, order: _Order, state: str, by: str) -> _Order:
    if state != order.state:
        previous, order.state = order.state, state
        _ORDERS.put(txn, order.id, order)
        facets = {"operation": order.operation_id, "workplace": order.workplace, "state": state}
        _INDEX.put(txn, IndexEntry(order.created_ms, order.id, order.created_ms, order.created_ms), facets)
        txn.publish(
            order.id,
            AssemblyOrderState(order.id, order.operation_id or None, order.workplace, state, previous or None, by),
        )
    return order


def _show(request: BridgeRequest, order: _Order) -> Resource[AssemblyOrderProperties]:
    workplace, path, states = (
        references.workplace(request, order.workplace),
        f"{_PATH}/{order.id}",
        list(ASSEMBLY_STATES),
    )
    links: dict[str, Link | str | None] = {
        state.lower(): request.link(f"{path}/{state}", "POST") for state in states if state != order.state
    }
    if later := states[states.index(order.state) + 1 :]:
        links["updateToolAssemblyOrderState"] = links[later[0].lower()]
    if request.may(OPERATORS):
        links["targetWorkplace"] = references.path("workplaces", workplace)
        links["operation"] = (
            f"operations/{order.operation_id}" if OPERATIONS.has(request.view, order.operation_id) else None
        )
    created, workplace_id = stamp(order.created_ms / 1000), workplace.id if workplace else None
    shown = AssemblyOrderProperties(order.id, created, workplace_id, order.operation_id or None, order.state)
    return request.resource(shown, path, delete=request.link(path, "DELETE"), **links)
