"""Materials with a serial, and tools."""

from typing import Annotated, Any, ClassVar

from msgspec import Meta, structs

from gateway.app.gateway import Gateway
from gateway.intake.coerce import Identifier
from gateway.masterdata.changes import Change
from gateway.plant.supplies import materials, tools
from gateway.plant.supplies.materials import MATERIALS, Material
from gateway.plant.supplies.mounting import plain
from gateway.plant.supplies.tools import TOOLS, Tool
from gateway.web.call import Call, Response

_QUERY = ("equipment", "limit", "after")
Words = Annotated[str, Meta(max_length=1024)]


class MaterialChange(Change):
    """Fields that are left out stay as they are."""

    read_only: ClassVar = "serial batch state equipment port consumed thrown"
    blocked: bool | None = None
    reason: Words | None = None
    number: Identifier | None = None


class ToolChange(Change):
    """Fields that are left out stay as they are. A life or a warning of 0 is none."""

    read_only: ClassVar = "serial state equipment port wear"
    life: float | None = None
    warning: float | None = None
    used: float | None = None
    name: Identifier | None = None
    description: Words | None = None


def show_material(each: Material) -> dict[str, Any]:
    shown = {name: getattr(each, name) for name in ("serial", "number", "batch", "blocked", "reason")}
    return shown | structs.asdict(each.place) | {"consumed": plain(each.consumed), "thrown": plain(each.thrown)}


def show_tool(each: Tool) -> dict[str, Any]:
    shown = {"serial": each.serial, "name": each.name, "description": each.description}
    return shown | structs.asdict(each.place) | each.life_fields()


def add_routes(gateway: Gateway) -> None:
    route = gateway.api.route

    @route("GET", "/api/v1/materials", query=_QUERY)
    def list_materials(call: Call) -> object:
        """Reels and lots, by serial. With `equipment`, those that are mounted on it."""
        view, code, after = gateway.view(), call.query("equipment"), call.query("after")
        rows = materials.mounted(view, code, after) if code else MATERIALS.scan(view, after=after or None)
        return call.page(rows, show_material, lambda each: each.serial)

    @route("GET", "/api/v1/materials/<serial>")
    def get_material(call: Call, serial: str) -> object:
        """One reel or lot, with what was consumed and thrown of it."""
        return show_material(materials.require(gateway.view(), serial))

    @route("PUT", "/api/v1/materials/<serial>", body=MaterialChange)
    async def put_material(call: Call, serial: str) -> object:
        """Block or release a reel or lot, or give it its material number."""
        record = call.json(MaterialChange).record(serial=serial)
        return show_material(await gateway.write(lambda txn: materials.update(txn, by=call.client, **record)))

    @route("GET", "/api/v1/tools", query=_QUERY)
    def list_tools(call: Call) -> object:
        """Tools, by serial. With `equipment`, those that are mounted on it."""
        view, code, after = gateway.view(), call.query("equipment"), call.query("after")
        rows = tools.mounted(view, code, after) if code else TOOLS.scan(view, after=after or None)
        return call.page(rows, show_tool, lambda each: each.serial)

    @route("GET", "/api/v1/tools/<serial>")
    def get_tool(call: Call, serial: str) -> object:
        """One tool, with its use and its life."""
        return show_tool(tools.require(gateway.view(), serial))

    @route("PUT", "/api/v1/tools/<serial>", body=ToolChange)
    async def put_tool(call: Call, serial: str) -> object:
        """Create a tool, set its life, or reset `used` after an overhaul."""
        record = call.json(ToolChange).record(serial=serial)
        return show_tool(await gateway.write(lambda txn: tools.update(txn, by=call.client, **record)))

    @route("DELETE", "/api/v1/tools/<serial>")
    async def delete_tool(call: Call, serial: str) -> object:
        """Delete a tool."""
        await gateway.write(tools.remove, serial, call.client)
        return Response(status=204)
