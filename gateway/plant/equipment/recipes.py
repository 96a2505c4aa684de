"""The library of recipes, and which recipe a product is to be made with."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec
from msgspec import Struct, structs

from gateway.base.errors import BadInput, NotFound, Refusal, quoted
from gateway.plant.common.ids import unpadded
from gateway.plant.equipment.events import (
    AssignmentEvent,
    RecipeAdded,
    RecipeAssigned,
    RecipeDeleted,
    RecipeUnassigned,
    Scope,
)
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View


class Body(Struct, omit_defaults=True):
    """A recipe has one, two or all three kinds of body. Each may be any JSON."""

    formatted_body: Any = None
    non_formatted_body: Any = None
    file_body: Any = None

    def parts(self) -> dict[str, Any]:
        return {kind: part for kind, part in structs.asdict(self).items() if part not in (None, "", {}, [])}


class Recipe(Struct):
    """One version of a recipe, without its body."""

    name: str
    version: str
    revision: int  # counts the versions of one name, in the order of their arrival
    stored: float
    by: str


class Assignment(Struct, omit_defaults=True):
    """The recipe that some products must be made with."""

    scope: Scope
    key: str  # a serial, an order's number, or the beginning of serials
    recipe: str
    version: str = ""  # empty is any
    equipment: str = ""  # empty is every machine
    layer: str = ""  # empty is every side of the product

    def __post_init__(self) -> None:
        self.layer = self.layer.upper()

    def slot(self) -> tuple[str, str, str, str]:
        return self.scope, self.key, self.equipment, self.layer


class Difference(NamedTuple):
    """One place where two recipe bodies differ."""

    path: str
    expected: Any  # None where one side lacks it
    found: Any


RECIPES = Table("recipes", Recipe, counted=True)  # by name and version
ASSIGNMENTS = Table("recipes.assignments", Assignment, counted=True)  # by slot
BODIES = Table("recipes.bodies", bytes)  # as JSON, by name and version
_PREFIX_LENGTHS = Table("recipes.prefix_lengths", list[int])


def find(view: View, name: str, version: str = "") -> Recipe | None:
    """One version, or without `version` the one that was added last."""
    if version:
        return RECIPES.get(view, (name, version))
    return max(RECIPES.scan(view, name), key=lambda each: each.revision, default=None)


def require(view: View, name: str, version: str = "") -> Recipe:
    found = find(view, name, version)
    if found is None:
        raise NotFound(f"the library has no recipe {label(name, version)}")
    return found


def label(name: str, version: str) -> str:
    return quoted(name) + (f" version {quoted(version)}" if version else "")


def body_of(view: View, recipe: Recipe) -> Body:
    return msgspec.json.decode(BODIES.get(view, (recipe.name, recipe.version)) or b"{}", type=Body)


def add(txn: Transaction, name: str, version: str, body: Body, by: str) -> Recipe:
    """Add a version. It never changes afterwards, so that a product's history says what it was made with."""
    if not (name and version):
        raise BadInput("a recipe of the library needs a name and a version")
    if not body.parts():
        raise BadInput("a recipe needs a formatted body, a non-formatted body or a file body")
    if known := find(txn, name, version):
        if body_of(txn, known).parts() != body.parts():
            raise Refusal(f"the library has recipe {label(name, version)} with another body; use a new version")
        return known
    latest = find(txn, name)
    recipe = Recipe(name, version, latest.revision + 1 if latest else 1, txn.now, by)
    RECIPES.put(txn, (name, version), recipe)
    BODIES.put(txn, (name, version), msgspec.json.encode(body.parts()))
    txn.publish(name, RecipeAdded(name, version, by))
    return recipe


def remove(txn: Transaction, name: str, version: str, by: str) -> None:
    key = (name, require(txn, name, version).version)
    RECIPES.delete(txn, key)
    BODIES.delete(txn, key)
    txn.publish(name, RecipeDeleted(name, key[1], by))


def differences(expected: Any, found: Any, path: str = "") -> Iterator[Difference]:
    """Where two bodies differ. `"1.50"` equals `1.5`, since machines write numbers either way."""
    if isinstance(expected, dict) and isinstance(found, dict):
        for key in expected | found:
            yield from differences(expected.get(key), found.get(key), f"{path}.{key}" if path else key)
    elif isinstance(expected, list) and isinstance(found, list):
        for at in range(max(len(expected), len(found))):
            pair = (each[at] if at < len(each) else None for each in (expected, found))
            yield from differences(next(pair), next(pair), f"{path}[{at}]")
    elif expected != found and not _same_scalar(expected, found):
        yield Difference(path, expected, found)


def _same_scalar(one: Any, other: Any) -> bool:
    text, value = (one, other) if isinstance(one, str) else (other, one)
    if not isinstance(text, str) or not isinstance(value, int | float):
        return False
    try:
        return text.lower() == str(value).lower() if isinstance(value, bool) else float(text) == value
    except ValueError:
        return False


def assign(txn: Transaction, assignment: Assignment, by: str) -> None:
    """Set the recipe for some products. It need not be in the library."""
    if not (assignment.key and assignment.recipe):
        raise BadInput(f"an assignment needs the {assignment.scope} and the recipe's name")
    if ASSIGNMENTS.get(txn, assignment.slot()) != assignment:
        save_assignment(txn, assignment)
        _publish(txn, RecipeAssigned, assignment, by)


def save_assignment(txn: Transaction, assignment: Assignment) -> None:
    """This checks nothing and emits nothing."""
    ASSIGNMENTS.put(txn, assignment.slot(), assignment)
    if assignment.scope == "prefix":
        lengths = {len(assignment.key), *(_PREFIX_LENGTHS.get(txn, ()) or ())}
        _PREFIX_LENGTHS.put(txn, (), sorted(lengths, reverse=True))


def unassign(txn: Transaction, slot: tuple[str, str, str, str], by: str) -> None:
    known = ASSIGNMENTS.get(txn, slot)
    if known is None:
        raise NotFound(f"no recipe is assigned to {slot[0]} {quoted(slot[1])} for that equipment and layer")
    ASSIGNMENTS.delete(txn, slot)
    _publish(txn, RecipeUnassigned, known, by)


def _publish(txn: Transaction, event: type[AssignmentEvent], each: Assignment, by: str) -> None:
    txn.publish(each.recipe, event(each.scope, each.key, each.recipe, each.version, each.equipment, each.layer, by))


def assigned(view: View, serial: str, order: str, equipment: str, layer: str = "") -> Assignment | None:
    """The closest assignment: by serial, then order, then the longest prefix; for this machine before any."""
    prefixes = [("prefix", serial[:length]) for length in _PREFIX_LENGTHS.get(view, ()) or ()]
    spellings = dict.fromkeys((order, unpadded(order), order.zfill(12))) if order.isdecimal() else [order]
    for scope, key in [("serial", serial), *(("order", each) for each in spellings), *prefixes]:
        for where in ((equipment, layer), (equipment, ""), ("", layer), ("", "")):
            if key and (found := ASSIGNMENTS.get(view, (scope, key, *where))):
                return found
    return None
