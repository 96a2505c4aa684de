"""The library of recipes, and their assignment to products."""

from typing import Any
from urllib.parse import quote, unquote

from msgspec import Struct, structs

from gateway.app.gateway import Gateway
from gateway.intake.coerce import Identifier, coerce
from gateway.masterdata.changes import check_key
from gateway.plant.equipment import recipes
from gateway.plant.equipment.events import Scope
from gateway.plant.equipment.recipes import ASSIGNMENTS, RECIPES, Assignment, Body, Recipe
from gateway.web.call import Call, Response
from gateway.web.openapi import openapi

_PAGING = ("limit", "after")


class NewBody(Body, forbid_unknown_fields=True):
    """At least one of the three."""


class Assigned(Struct, forbid_unknown_fields=True):
    """With no version, any will do. With no equipment or layer, it holds for all."""

    recipe: Identifier
    version: Identifier = ""
    equipment: Identifier = ""
    layer: Identifier = ""


class _Products(Struct):
    scope: Scope


def _cursor(*parts: str) -> str:
    return "/".join(quote(part, safe="") for part in parts)


def _after(call: Call) -> tuple[str, ...] | None:
    return tuple(map(unquote, call.query("after").split("/")[:4])) if call.query("after") else None


def add_routes(gateway: Gateway) -> None:
    route = gateway.api.route

    def show(each: Recipe) -> dict[str, Any]:
        return structs.asdict(each) | {"stored": gateway.iso(each.stored)}

    def show_whole(name: str, version: str) -> dict[str, Any]:
        view = gateway.view()
        recipe = recipes.require(view, name, version)
        return show(recipe) | recipes.body_of(view, recipe).parts()

    @route("GET", "/api/v1/recipes", query=("name", *_PAGING))
    def list_recipes(call: Call) -> object:
        """The library's versions, by name and version, without their bodies."""
        rows = RECIPES.scan(gateway.view(), call.query("name") or (), after=_after(call))
        return call.page(rows, show, lambda each: _cursor(each.name, each.version))

    @route("GET", "/api/v1/recipes/<name>")
    def get_latest_recipe(call: Call, name: str) -> object:
        """The version of a recipe that was added last."""
        return show_whole(name, "")

    @route("GET", "/api/v1/recipes/<name>/<version>")
    def get_recipe(call: Call, name: str, version: str) -> object:
        """One version of a recipe."""
        return show_whole(name, version)

    @route("PUT", "/api/v1/recipes/<name>/<version>", body=NewBody)
    async def put_recipe(call: Call, name: str, version: str) -> object:
        """Add a version to the library. One that is there already cannot be changed."""
        check_key(name=name, version=version)
        await gateway.write(recipes.add, name, version, call.json(NewBody), call.client)
        return show_whole(name, version)

    @route("DELETE", "/api/v1/recipes/<name>/<version>")
    async def delete_recipe(call: Call, name: str, version: str) -> object:
        """Take a version out of the library."""
        await gateway.write(recipes.remove, name, version, call.client)
        return Response(status=204)

    @route("GET", "/api/v1/recipe-assignments", query=_PAGING)
    def list_assignments(call: Call) -> object:
        """Which recipes are set for which products."""
        rows = ASSIGNMENTS.scan(gateway.view(), after=_after(call))
        return call.page(rows, structs.asdict, lambda each: _cursor(*each.slot()))

    @route("PUT", "/api/v1/recipe-assignments/<scope>/<key>", body=Assigned)
    @openapi(segments={"scope": Scope})
    async def put_assignment(call: Call, scope: str, key: str) -> object:
        """Set the recipe for a `serial`, an `order`, or the serials that begin with a `prefix`."""
        check_key(key=key)
        products = coerce({"scope": scope}, _Products)
        assignment = Assignment(products.scope, key, **structs.asdict(call.json(Assigned)))
        await gateway.write(recipes.assign, assignment, call.client)
        return structs.asdict(assignment)

    @route("DELETE", "/api/v1/recipe-assignments/<scope>/<key>", query=("equipment", "layer"))
    @openapi(segments={"scope": Scope})
    async def delete_assignment(call: Call, scope: str, key: str) -> object:
        """Lift an assignment. Name its equipment and layer if it has them."""
        slot = (scope, key, call.query("equipment"), call.query("layer").upper())
        await gateway.write(recipes.unassign, slot, call.client)
        return Response(status=204)
