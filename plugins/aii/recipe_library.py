"""Machines and the host's library: recipes, and maps of substrates."""

from itertools import islice
from typing import Any

import msgspec
from msgspec import Struct

from gateway.base.errors import quoted
from gateway.plant.equipment import recipes
from gateway.plant.equipment.recipes import Body, Recipe
from gateway.plant.history import append
from gateway.plugin import NotFound, Table, Transaction, View
from plugins.aii import reports
from plugins.aii.fields import RecipeBody, RecipeName
from plugins.aii.machines import ReportContext
from plugins.aii.settings import AiiSettings

_MOST_DIFFERENCES = 100
_LONGEST_SHOWN = 200


class SubstrateMap(Struct):
    substrate: str
    by: str
    touched: float
    fields: dict[str, Any]

    def key(self) -> str:
        return self.substrate


MAPS = Table("aii.maps", SubstrateMap)


def compare(view: View, recipe: Recipe, body: Body) -> dict[str, Any]:
    """How a machine's body differs from the library's, as fields of an event."""
    found = recipes.differences(_wire(recipes.body_of(view, recipe)), _wire(body))
    listed = [
        {"path": each.path, "library": _shortened(each.expected), "machine": _shortened(each.found)}
        for each in islice(found, _MOST_DIFFERENCES)
    ]
    return {"matches": not listed, "differences": listed}


def _wire(body: Body) -> Any:
    return msgspec.to_builtins(RecipeBody.of(body))


def _shortened(value: Any) -> Any:
    text = value if isinstance(value, str) else msgspec.json.encode(value).decode()
    return value if len(text) <= _LONGEST_SHOWN else text[:_LONGEST_SHOWN] + "..."


def recipe_state(txn: Transaction, context: ReportContext, report: reports.RecipeState) -> None:
    recipe, state = report.recipe, report.recipe_state
    if state == "SELECTED":
        context.machine.recipe = recipe
    elif state == "DELETED" and recipe in (context.machine.recipe, RecipeName(context.machine.recipe.name)):
        context.machine.recipe = RecipeName()
    data = {"recipe": recipe.name, "version": recipe.version, "state": state, "operator": context.machine.operator}
    body = report.recipe_body.body() if report.recipe_body else Body()
    context.emit("recipe.state", data | (_add_or_compare(txn, context, report, body) if body.parts() else {}))


def _add_or_compare(
    txn: Transaction, context: ReportContext, report: reports.RecipeState, body: Body
) -> dict[str, Any]:
    """Put a new version into the library, or check a known one. A body that the library lacks goes into the event."""
    name, version = report.recipe.name, report.recipe.version
    if known := recipes.find(txn, name, version):
        check = compare(txn, known, body)
        return check if check["matches"] else check | {"body": _wire(body)}
    if version and report.recipe_state != "DELETED" and txn.settings.section(AiiSettings).learn_recipes:
        recipes.add(txn, name, version, body, context.code)
        return {}
    return {"body": _wire(body)}


def recipe_download(txn: Transaction, context: ReportContext, report: reports.RecipeQuery) -> dict[str, Any]:
    recipe = recipes.require(txn, report.recipe.name, report.recipe.version)
    context.emit("recipe.downloaded", {"recipe": recipe.name, "version": recipe.version})
    return {"recipe": RecipeName(recipe.name, recipe.version), "recipeBody": _wire(recipes.body_of(txn, recipe))}


def keep_map(txn: Transaction, substrate: str, fields: dict[str, Any], by: str, **more: Any) -> None:
    MAPS.put(txn, substrate, SubstrateMap(substrate, by, txn.now, fields))
    event = txn.emit("substrate.map", substrate, more | {"substrate": substrate, "map": fields, "by": by})
    append(txn, event, [("cell", substrate)])


def require_map(view: View, substrate: str) -> SubstrateMap:
    found = MAPS.get(view, substrate)
    if found is None:
        raise NotFound(f"there is no map of substrate {quoted(substrate)}")
    return found


def map_report(txn: Transaction, context: ReportContext, report: reports.SubstrateMap) -> None:
    """A map that names its substrate in no way that we know is recorded, though it cannot be asked for."""
    notes = {name: value for name, value in context.notes().items() if name != "extra"}
    if report.extra and not (report.substrate_id or report.product_sn):
        data = {"substrate": "", "map": report.extra, "by": context.code, "equipment": context.code}
        txn.emit("substrate.map", context.code, data | notes)
        return
    keep_map(txn, report.substrate, report.extra or {}, context.code, equipment=context.code, **notes)


def map_request(txn: Transaction, context: ReportContext, report: reports.SubstrateMap) -> dict[str, Any]:
    asked = {"substrateId": report.substrate_id} if report.substrate_id else {"productSn": report.product_sn}
    return require_map(txn, report.substrate).fields | asked
