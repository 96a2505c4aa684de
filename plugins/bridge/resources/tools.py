"""`tools`: those that machines report, and those that a tool management system enters."""

from typing import Annotated

from msgspec import Meta, Struct, field, structs

from gateway.plant.common.ids import make_id
from gateway.plant.equipment.equipment import EQUIPMENT
from gateway.plant.supplies import tools
from gateway.plant.supplies.events import ToolCreated, ToolDeleted
from gateway.plant.supplies.tools import TOOLS, Tool
from gateway.plugin import Identifier, Refusal, Table, Transaction, View, quoted
from gateway.web.access import OPERATORS
from plugins.bridge.api import Api
from plugins.bridge.hal import Collection, Resource, Shape, amount
from plugins.bridge.paging import BY_OFFSET, by_key
from plugins.bridge.request import BridgeRequest, found, given, unchanged
from plugins.bridge.resources import names
from plugins.bridge.resources.order_bodies import Amount
from plugins.bridge.roles import TOOLS as ROLES


class _Identifiers(Struct):
    """A tool's first identifier is its serial. Only this API knows the others."""

    second: str = ""
    third: str = ""


_IDENTIFIERS = Table("bridge.tools.identifiers", _Identifiers)  # by serial
_SERIALS = Table("bridge.tools.serials", str)  # by further identifier and serial


class Classification(Shape):
    """A tool's group or class in a tool management system."""

    name: Identifier = ""
    identifier: Identifier = ""


class _Filing(Struct):
    """Where a tool management system keeps a tool."""

    document_url: str | None = None
    group: Classification | None = None
    tool_class: Classification | None = None


_FILINGS = Table("bridge.tools.filings", _Filing)  # by serial


class LifeTime(Shape):
    """A tool's use, warning level and life."""

    current: Amount | None = None
    warning_limit: Amount | None = None
    maximum: Amount | None = None


class ToolChange(Shape, kw_only=True):
    """The fields of a tool to change."""

    name: Identifier | None = None
    description: str | None = None
    identifier1: Identifier | None = None
    identifier2: Identifier | None = None
    identifier3: Identifier | None = None
    life_time: LifeTime | None = None
    document_url: Annotated[str, Meta(max_length=2000)] | None = None
    group: Classification | None = None
    tool_class: Classification | None = field(default=None, name="class")


class NewTool(ToolChange, kw_only=True):
    """The body that creates a tool."""

    identifier1: Identifier


class ToolProperties(Shape):
    """A tool."""

    id: str
    name: str
    description: str
    identifier1: str
    identifier2: str
    identifier3: str
    tool_state_id: str
    life_time: LifeTime
    document_url: str | None
    group: Classification | None
    tool_class: Classification | None = field(name="class")


def add_routes(api: Api) -> None:
    gateway, one, reply = api.gateway, "tools/<tool_id>", Resource[ToolProperties]
    names.keep(gateway, "tool", ToolCreated, ToolDeleted)
    gateway.on(ToolDeleted, lambda txn, deleted: _identify(txn, deleted.tool, _Identifiers()))
    gateway.on(ToolDeleted, lambda txn, deleted: _FILINGS.delete(txn, deleted.tool))
    query = (*BY_OFFSET, "identifier", "identifier1", "identifier2", "identifier3")

    @api.route("GET", "tools", roles=ROLES, query=query, reply=Collection[ToolProperties], search=True)
    def list_tools(request: BridgeRequest) -> object:
        """The tools, by their first identifier. `identifier` matches any of the three."""
        wanted = request.values("identifier")
        serials = [*wanted, *(serial for each in wanted for serial in _SERIALS.scan(request.view, each))]
        links = {"create": request.link("tools", "POST"), "assemblyOrders": request.link("tools/assemblyOrders")}
        further = _having(request, "identifier2", "second"), _having(request, "identifier3", "third")
        page = by_key(request, TOOLS, serials or None, request.values("identifier1") or None, *further)
        return page.collection("tools", lambda each: _show(request, each), **links)

    @api.route("POST", "tools", roles=ROLES, body=NewTool, reply=reply, status=201)
    async def create_tool(request: BridgeRequest) -> object:
        """Create a tool. `identifier1` is the serial under which machines report it."""
        body = request.record(NewTool)

        def create(txn: Transaction) -> Tool:
            if TOOLS.has(txn, body.identifier1):
                raise Refusal(f"tool {quoted(body.identifier1)} exists already; change it with PUT")
            return _save(txn, request, body.identifier1, body)

        return _show(request, await gateway.write(create))

    @api.route("GET", one, roles=ROLES, reply=reply)
    def get_tool(request: BridgeRequest, tool_id: str) -> object:
        """One tool."""
        return _show(request, _tool(request.view, tool_id))

    @api.route("PUT", one, roles=ROLES, body=ToolChange, reply=reply)
    async def change_tool(request: BridgeRequest, tool_id: str) -> object:
        """Change a tool. What is left out stays as it is."""
        body = request.record(ToolChange)
        return _show(request, await gateway.write(lambda txn: _save(txn, request, _tool(txn, tool_id).serial, body)))

    @api.route("DELETE", one, roles=ROLES, status=204)
    async def delete_tool(request: BridgeRequest, tool_id: str) -> None:
        """Delete a tool."""
        await gateway.write(lambda txn: tools.remove(txn, _tool(txn, tool_id).serial, request.call.client))


def _tool(view: View, tool_id: str) -> Tool:
    return found(TOOLS.get(view, names.name_of(view, "tool", tool_id)), "tool", tool_id)


def _having(request: BridgeRequest, name: str, attribute: str) -> list[str] | None:
    """The serials of the tools that pass the filter on one further identifier, if it is set."""
    view, wanted = request.view, request.values(name)
    serials = (serial for each in wanted for serial in _SERIALS.scan(view, each))
    return [each for each in serials if getattr(_IDENTIFIERS.get(view, each), attribute) in wanted] if wanted else None


def _save(txn: Transaction, request: BridgeRequest, serial: str, body: ToolChange) -> Tool:
    unchanged("identifier1", body.identifier1, serial)
    known = _IDENTIFIERS.get(txn, serial) or _Identifiers()
    _identify(txn, serial, structs.replace(known, **given(body, second="identifier2", third="identifier3")))
    if filed := given(body, document_url="document_url", group="group", tool_class="tool_class"):
        _FILINGS.put(txn, serial, structs.replace(_FILINGS.get(txn, serial) or _Filing(), **filed))
    changes = given(body, name="name", description="description")
    changes |= given(body.life_time or LifeTime(), used="current", warning="warning_limit", life="maximum")
    return tools.update(txn, serial, request.call.client, **changes)


def _identify(txn: Transaction, serial: str, identifiers: _Identifiers) -> None:
    for each in structs.astuple(_IDENTIFIERS.get(txn, serial) or _Identifiers()):
        _SERIALS.delete(txn, (each, serial))
    _IDENTIFIERS.delete(txn, serial)
    for each in filter(None, structs.astuple(identifiers)):
        _SERIALS.put(txn, (each, serial), serial)
        _IDENTIFIERS.put(txn, serial, identifiers)


def _show(request: BridgeRequest, tool: Tool) -> Resource[ToolProperties]:
    further = _IDENTIFIERS.get(request.view, tool.serial) or _Identifiers()
    shown = ToolProperties(
        id=make_id("tool", tool.serial),
        name=tool.name,
        description=tool.description,
        identifier1=tool.serial,
        identifier2=further.second,
        identifier3=further.third,
        tool_state_id="WORN_OUT" if tool.wear == "worn_out" else tool.place.state or "AVAILABLE",
        life_time=LifeTime(amount(tool.used), amount(tool.warning) or None, amount(tool.life) or None),
        **structs.asdict(_FILINGS.get(request.view, tool.serial) or _Filing()),
    )
    at_device = (
        tool.place.state != "UNLOADED" and EQUIPMENT.has(request.view, tool.place.equipment) and request.may(OPERATORS)
    )
    device = f"devices/{make_id('device', tool.place.equipment)}" if at_device else None
    return request.member(shown, f"tools/{shown.id}", device=device, **request.changes(f"tools/{shown.id}", ROLES))
