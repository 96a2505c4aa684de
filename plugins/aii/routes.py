"""The operator API's routes that only an AII machine has."""

from typing import Any

import msgspec
from msgspec import Struct, structs

from gateway.plant.equipment import equipment, recipes
from gateway.plant.equipment.recipes import Body
from gateway.plugin import (
    BadInput,
    Call,
    CommandRequest,
    Gateway,
    Identifier,
    NotFound,
    Refusal,
    Transaction,
    View,
    coerce,
    openapi,
    quoted,
)
from plugins.aii import codes, machines, recipe_library, status, vendor_quirks
from plugins.aii.client import BadReply
from plugins.aii.data import TRACES
from plugins.aii.events import RecipeChecked, SubstrateMapStored
from plugins.aii.fields import RecipeBody, RecipeName
from plugins.aii.machines import MACHINES, Machine


class WhichRecipe(Struct, forbid_unknown_fields=True):
    """With no name, the recipe that the machine has selected. With no version, the library's latest."""

    name: Identifier = ""
    version: Identifier = ""


class Maintenance(Struct, forbid_unknown_fields=True):
    """Whether the machine is in maintenance."""

    maintenance: bool


def require(view: View, code: str) -> Machine:
    if equipment.require(view, code).protocol != machines.PROTOCOL:
        raise NotFound(f"equipment {quoted(code)} is no AII machine")
    return machines.get(view, code)


def show_machine(gateway: Gateway, code: str) -> dict[str, Any]:
    view = gateway.view()
    machine = require(view, code)
    workspaces = [
        {"workspace": name, "state": status.state_of(each), "process_state": each.state, "sub_state": each.sub_state}
        for name, each in sorted(machine.workspaces.items())
    ]
    traces = [
        structs.asdict(each) | {"started": gateway.iso(each.started), "finished": each.finished}
        for each in TRACES.scan(view, code)
    ]
    return {
        **machine.details(),
        "code": code,
        "communication_state": "COMMUNICATING" if machines.is_online(view, code) else "NOT_COMMUNICATING",
        "protocol_version": machine.protocol_version,
        "url": machines.url_of(view, code) or None,
        "recipe_version": machine.recipe.version,
        "maintenance": machine.maintenance,
        "workspaces": workspaces,
        "subscriptions": machine.subscriptions,
        "traces": traces,
    }


def set_maintenance(txn: Transaction, code: str, wanted: bool, by: str) -> None:
    machine = require(txn, code)
    if machine.maintenance != wanted:
        machine.maintenance = wanted
        MACHINES.put(txn, code, machine)
        status.update_state(txn, machine, by=by)


def add_routes(gateway: Gateway) -> None:
    route = gateway.api.route

    def chosen(call: Call, code: str) -> RecipeName:
        which, selected = call.json(WhichRecipe), require(gateway.view(), code).recipe
        if not (which.name or selected.name):
            raise BadInput(f"name: missing, and machine {quoted(code)} has reported no selected recipe")
        if which.name:
            return RecipeName(which.name, which.version)
        return RecipeName(selected.name, which.version or selected.version)

    async def fetch(call: Call, code: str, recipe: RecipeName) -> Body:
        order = CommandRequest(
            code, "recipeParameterRequest", None, {"recipe": msgspec.to_builtins(recipe)}, call.client
        )
        reply = await gateway.commands.send(order)
        if refusal_text := codes.refusal_text(reply):
            raise Refusal(f"machine {quoted(code)} did not give its recipe: {refusal_text}")
        given = codes.field_of(reply, "recipeBody")
        if not given:
            raise BadReply(f"the reply of machine {quoted(code)} has no recipeBody")
        return coerce(vendor_quirks.with_kind(given), RecipeBody).body()

    @route("GET", "/api/v1/equipment/<code>/aii")
    def get_machine(call: Call, code: str) -> object:
        """An AII machine's link, control state, workspaces, operator, recipe, subscriptions and trace tasks."""
        return show_machine(gateway, code)

    @route("PUT", "/api/v1/equipment/<code>/aii", body=Maintenance)
    async def put_machine(call: Call, code: str) -> object:
        """Put an AII machine that cannot report PM itself into maintenance, or take it out."""
        await gateway.write(set_maintenance, code, call.json(Maintenance).maintenance, call.client)
        return show_machine(gateway, code)

    @route("POST", "/api/v1/equipment/<code>/recipe-check", body=WhichRecipe)
    @openapi(errors=[502, 504])
    async def check_recipe(call: Call, code: str) -> object:
        """Read a recipe from an AII machine, and list where it differs from the library's."""
        which = chosen(call, code)
        recipe = recipes.require(gateway.view(), which.name, which.version)
        body = await fetch(call, code, RecipeName(recipe.name, recipe.version))
        result = RecipeChecked(
            code, recipe.name, recipe.version, call.client, **recipe_library.compare(gateway.view(), recipe, body)
        )
        await gateway.write(lambda txn: txn.publish(code, result))
        return result

    @route("POST", "/api/v1/equipment/<code>/recipe-upload", body=WhichRecipe)
    @openapi(errors=[502, 504])
    async def upload_recipe(call: Call, code: str) -> object:
        """Read a recipe from an AII machine, and add it to the library."""
        which = chosen(call, code)
        if not which.version:
            raise BadInput("version: missing")
        await gateway.write(recipes.add, which.name, which.version, await fetch(call, code, which), call.client)
        return {"name": which.name, "version": which.version}

    @route("GET", "/api/v1/substrate-maps/<substrate>")
    def get_map(call: Call, substrate: str) -> object:
        """The latest map of a substrate."""
        found = recipe_library.require_map(gateway.view(), substrate)
        return {"substrate": substrate, "by": found.by, "stored": gateway.iso(found.touched), "map": found.fields}

    @route("PUT", "/api/v1/substrate-maps/<substrate>", body=dict[str, Any])
    async def put_map(call: Call, substrate: str) -> object:
        """Store a map for machines to fetch. The body holds the fields that they will be given."""
        await gateway.write(
            recipe_library.keep_map, SubstrateMapStored(substrate, call.json(dict[str, Any]), call.client, {})
        )
        return get_map(call, substrate)
