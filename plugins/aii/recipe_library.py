"""Recipes and substrate maps, as machines upload and download them."""

from itertools import islice
from typing import Any, cast

import msgspec
from msgspec import Struct

from gateway.plant import history
from gateway.plant.equipment import recipes
from gateway.plant.equipment.recipes import Body, Recipe
from gateway.plugin import NotFound, Table, Transaction, View, quoted
from plugins.aii import reports
from plugins.aii.events import Comparison, Differences, RecipeDownloaded, RecipeState, SubstrateMapStored
from plugins.aii.fields import RecipeBody, RecipeName
from plugins.aii.machines import ReportContext
from plugins.aii.settings import AiiSettings

_MOST_DIFFERENCES = 100
_LONGEST_SHOWN = 200


class SubstrateMap(Struct):
    """The latest map of one substrate."""

    substrate: str
    by: str
    touched: float
    fields: dict[str, Any]

    def key(self) -> str:
        return self.substrate


MAPS = Table("aii.maps", SubstrateMap)


def compare(view: View, recipe: Recipe, body: Body) -> Differences:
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
    body = report.recipe_body.body() if report.recipe_body else Body()
    comparison: Comparison = _add_or_compare(txn, context, report, body) if body.parts() else {}
    operator = context.machine.operator
    txn.publish(
        context.code,
        RecipeState(context.code, recipe.name, recipe.version, state, operator, context.provenance(), **comparison),
    )


def _add_or_compare(txn: Transaction, context: ReportContext, report: reports.RecipeState, body: Body) -> Comparison:
    """Put a new version into the library, or check a known one. A body that the library lacks goes into the event."""
    name, version = report.recipe.name, report.recipe.version
    if known := recipes.find(txn, name, version):
        check = cast(Comparison, compare(txn, known, body))
        return check if check["matches"] else check | {"body": _wire(body)}
    if version and report.recipe_state != "DELETED" and txn.section(AiiSettings).learn_recipes:
        recipes.add(txn, name, version, body, context.code)
        return {}
    return {"body": _wire(body)}


def recipe_download(txn: Transaction, context: ReportContext, report: reports.RecipeQuery) -> dict[str, Any]:
    recipe = recipes.require(txn, report.recipe.name, report.recipe.version)
    txn.publish(context.code, RecipeDownloaded(context.code, recipe.name, recipe.version, context.provenance()))
    return {"recipe": RecipeName(recipe.name, recipe.version), "recipeBody": _wire(recipes.body_of(txn, recipe))}


def keep_map(txn: Transaction, data: SubstrateMapStored) -> None:
    """Store a map for machines to fetch, and add it to its substrate's history."""
    MAPS.put(txn, data.substrate, SubstrateMap(data.substrate, data.by, txn.now, data.map))
    history.publish(txn, data.substrate, data, [("cell", data.substrate)])


def require_map(view: View, substrate: str) -> SubstrateMap:
    found = MAPS.get(view, substrate)
    if found is None:
        raise NotFound(f"there is no map of substrate {quoted(substrate)}")
    return found


def map_report(txn: Transaction, context: ReportContext, report: reports.SubstrateMap) -> None:
    """A map that names its substrate in no way that we know is recorded, though it cannot be asked for."""
    provenance = context.provenance()
    provenance.pop("extra", None)  # that is the map
    if report.extra and not (report.substrate_id or report.product_sn):
        txn.publish(context.code, SubstrateMapStored("", report.extra, context.code, provenance, context.code))
    else:
        keep_map(txn, SubstrateMapStored(report.substrate, report.extra or {}, context.code, provenance, context.code))


def map_request(txn: Transaction, context: ReportContext, report: reports.SubstrateMap) -> dict[str, Any]:
    asked = {"substrateId": report.substrate_id} if report.substrate_id else {"productSn": report.product_sn}
    return require_map(txn, report.substrate).fields | asked
