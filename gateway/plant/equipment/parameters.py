"""Parameter sets: the product and the process values that equipment is given when it goes online."""

from msgspec import Struct, field, structs

from gateway.base.errors import NotFound, quoted
from gateway.plant.equipment.events import ParametersChanged, ParameterSetDeleted, ParameterSetUpdated
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View


class Parameter(Struct, omit_defaults=True):
    """Values are text, so that equipment gets the very digits that were entered."""

    code: str
    type: str = "1"
    target: str = ""
    unit: str = ""
    lower_control: str = ""
    upper_control: str = ""
    lower_spec: str = ""
    upper_spec: str = ""
    description: str = ""
    available: bool = True  # false takes the equipment off the route


class ParameterSet(Struct, omit_defaults=True):
    """The product and process values that some equipment is given."""

    name: str
    equipment: list[str] = field(default_factory=list)  # each uses one set at a time
    product: str = ""
    version: str = ""
    first_articles: int = 0
    tuning_pieces: int = 0
    parameters: list[Parameter] = field(default_factory=list)


PARAMETER_SETS = Table("parameters", ParameterSet, counted=True)  # by name
_IN_USE = Table("parameters.equipment", str)  # the name of a set, by equipment


def require(view: View, name: str) -> ParameterSet:
    found = PARAMETER_SETS.get(view, name)
    if found is None:
        raise NotFound(f"there is no parameter set {quoted(name)}")
    return found


def for_equipment(view: View, code: str) -> ParameterSet | None:
    name = _IN_USE.get(view, code)
    return None if name is None else PARAMETER_SETS.get(view, name)


def update(txn: Transaction, new: ParameterSet, by: str) -> None:
    """Create or replace a set. Equipment that it names leaves the set that it used before.

    `parameters.changed` is emitted for each piece of equipment whose values are now different.
    """
    known = PARAMETER_SETS.get(txn, new.name)
    if new == known:
        return
    for code in new.equipment:
        if (other := for_equipment(txn, code)) and other.name != new.name:
            other.equipment.remove(code)
            save(txn, other)
    save(txn, new)
    txn.publish(new.name, ParameterSetUpdated(new.name, new.version, by))
    before, after = set(known.equipment if known else ()), set(new.equipment)
    same_values = known is not None and structs.replace(known, equipment=new.equipment) == new
    for code in sorted(before ^ after if same_values else before | after):
        _publish_change(txn, code, by)


def remove(txn: Transaction, name: str, by: str) -> None:
    known = require(txn, name)
    erase(txn, known)
    txn.publish(name, ParameterSetDeleted(name, by))
    for code in known.equipment:
        _publish_change(txn, code, by)


def save(txn: Transaction, new: ParameterSet) -> None:
    """Store a set, and keep the index in step. This checks nothing and emits nothing."""
    erase(txn, new)
    PARAMETER_SETS.put(txn, new.name, new)
    for code in new.equipment:
        _IN_USE.put(txn, code, new.name)


def erase(txn: Transaction, old: ParameterSet) -> None:
    """The reverse of `save`."""
    for code in (PARAMETER_SETS.get(txn, old.name) or old).equipment:
        if _IN_USE.get(txn, code) == old.name:
            _IN_USE.delete(txn, code)
    PARAMETER_SETS.delete(txn, old.name)


def _publish_change(txn: Transaction, code: str, by: str) -> None:
    given = for_equipment(txn, code)
    name, version = (given.name, given.version) if given else (None, None)
    txn.publish(code, ParametersChanged(code, name, version, by))
