"""What the gateways of a site share, and the rule for each kind of record. Indexes are not sent, but rebuilt."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Any, get_args

from msgspec import structs

from gateway.plant.common.erp_key import ERP_KEYS
from gateway.plant.equipment import parameters, recipes
from gateway.plant.production import booking, replication
from gateway.plant.production.order_records import Progress
from gateway.plant.staff import staff
from gateway.plant.supplies import materials, parts, tools
from gateway.plant.tracking import cell_merge, cell_store, holds, plans, removal, trays
from gateway.plugin import Table, Transaction, View
from gateway.store.encoding import Key, pack, pack_key
from gateway.store.table import PackedTable
from plugins.nats.merge import Rule
from plugins.nats.records import SITE_EQUIPMENT

Saver = Callable[[Transaction, Any], object]


@dataclass(frozen=True)
class Exclusive:
    """Records that list members, each of which can be in only one of them."""

    field: str
    member: Callable[[Any], str]  # the name of an element of that field
    holder: Callable[[View, str], str | None]  # the key of the record that lists a member

    def members(self, record: Any) -> set[str]:
        return set(map(self.member, getattr(record, self.field))) if record else set()

    def without(self, record: Any, members: Collection[str]) -> Any:
        kept = [each for each in getattr(record, self.field) if self.member(each) not in members]
        return structs.replace(record, **{self.field: kept})


@dataclass(frozen=True)
class ReplicatedTable:
    """A table that the site shares, and the rule for merging its records."""

    table: Table[Any]
    noun: str
    rule: Rule = Rule()  # noqa: RUF009 - it is frozen
    save: Saver | None = None  # these three keep up indexes; a table without any needs none of them
    erase: Saver | None = None
    keyed: Callable[[Transaction, Any, Any], object] | None = None
    exclusive: Exclusive | None = None
    withdraw: Saver | None = None  # undoes what was done here for a record that has lost
    label: Callable[[Any], str] | None = None  # where the key would mean nothing to a person
    always_conflicts: bool = False  # two changes are a conflict even if they fit together
    quiet: bool = False  # a conflict needs nobody's attention
    private: bool = False  # its records never appear in an event

    @cached_property
    def packed(self) -> PackedTable[Any]:
        return PackedTable(self.table)

    def decode(self, record: bytes | None) -> Any:
        return None if record is None else self.packed.decode(record)

    def read(self, view: View, key: bytes) -> Any:
        return self.decode(self.packed.get(view, key))

    def store(self, txn: Transaction, key: bytes, old: Any, new: Any) -> None:
        if self.keyed and (plain := _plain_key(key, new or old)):
            self.keyed(txn, plain, new)
        elif self.save and new is not None:
            self.save(txn, new)
        elif self.erase and new is None:
            self.erase(txn, old)
        else:
            self.packed.set(txn, key, None if new is None else pack(new))

    def name(self, key: bytes, record: Any) -> str:
        return self.label(record) if self.label and record else "/".join(_parts(key))


def _parts(key: bytes) -> tuple[str, ...]:
    return tuple(key.decode(errors="replace").split("\0")[:-1])


def _plain_key(key: bytes, record: Any) -> Key | None:
    """A long key is stored with a hash in it, and then only the record can tell what it was."""
    parts = _parts(key)
    guesses = (parts[0] if len(parts) == 1 else parts, getattr(record, "number", ""))
    return next((guess for guess in guesses if pack_key(guess) == key), None)


def _first(first: Any, last: Any) -> Any:
    return first


def _last(first: Any, last: Any) -> Any:
    return last


def _furthest(first: Progress | None, last: Progress | None) -> Progress | None:
    """A late result must not open an operation again."""
    return max(last, first, key=lambda each: {"COMPLETED": 1, "CLOSED": 2}.get(each.phase if each else "", 0))


def _latest_state(first: holds.Hold, last: holds.Hold) -> holds.Hold:
    return max(first, last, key=lambda hold: get_args(holds.State).index(hold.state))


def _erase_cell(txn: Transaction, cell: Any) -> None:
    cell_store.erase(txn, cell.serial)


def _parameter_set(view: View, equipment: str) -> str | None:
    found = parameters.for_equipment(view, equipment)
    return found.name if found else None


_number = attrgetter("number")

_PRODUCTION: dict[str, dict[str, Any]] = {
    "workplace_groups": {"noun": "workplace group"},
    "workplaces": {"noun": "workplace"},
    "products": {"noun": "product"},
    "quality_details": {"noun": "quality detail"},
    "shifts": {"noun": "shift", "rule": Rule(whole=_last), "label": lambda each: f"{each.workplace} {each.day}"},
    "maintenance": {"noun": "maintenance time", "rule": Rule(whole=_last), "label": attrgetter("workplace")},
    "orders": {"noun": "order", "label": _number},
    "operations": {"noun": "operation", "label": lambda each: f"{each.number} ({each.id})"},
    "operations.progress": {"noun": "phase", "rule": Rule(whole=_furthest), "quiet": True},
    "bookings.tallies": {"noun": "tally", "rule": Rule(counters=("amounts",)), "quiet": True},
    "bookings.counted": {
        "noun": "booking of serial",
        "rule": Rule(whole=_first),  # so the loser is the gateway that notices, and can take its booking back
        "withdraw": booking.undo_conflicting,
        "label": attrgetter("booking.serial"),
    },
}


def _all() -> Iterable[ReplicatedTable]:
    seats = Exclusive("cells", attrgetter("serial"), trays.TRAY_OF_CELL.get)
    yield ReplicatedTable(cell_store.CELLS, "cell", Rule(own=cell_merge.merge), cell_store.replace, _erase_cell)
    yield ReplicatedTable(cell_store.EXITS, "exit times of cell", quiet=True)
    yield ReplicatedTable(holds.BATCHES, "hold", save=holds.store_batch, quiet=True)
    yield ReplicatedTable(holds.HOLDS, "hold", Rule(whole=_latest_state), holds.store, quiet=True)
    yield ReplicatedTable(plans.PLANS, "plan", Rule(whole=_last))
    yield ReplicatedTable(plans.LAST_VERSIONS, "plan", Rule(whole=max), quiet=True)
    yield ReplicatedTable(
        trays.TRAYS, "tray", save=trays.save, erase=removal.erase_tray, exclusive=seats, always_conflicts=True
    )
    yield ReplicatedTable(staff.STAFF, "employee", save=staff.save, erase=staff.erase, private=True)
    yield ReplicatedTable(staff.PASSWORDS, "password of employee", Rule(whole=_last), private=True)
    yield ReplicatedTable(
        parameters.PARAMETER_SETS,
        "parameter set",
        save=parameters.save,
        erase=parameters.erase,
        exclusive=Exclusive("equipment", str, _parameter_set),
    )
    yield ReplicatedTable(materials.MATERIALS, "material", Rule(counters=("consumed", "thrown")), materials.save)
    yield ReplicatedTable(tools.TOOLS, "tool", Rule(counters=("used",)), tools.save, tools.erase)
    yield ReplicatedTable(parts.PARTS, "key part", save=parts.save)
    yield ReplicatedTable(recipes.RECIPES, "recipe", Rule(whole=_first), quiet=True)
    yield ReplicatedTable(recipes.BODIES, "recipe", Rule(whole=_first), private=True)
    yield ReplicatedTable(recipes.ASSIGNMENTS, "recipe assignment", Rule(whole=_last), recipes.save_assignment)
    yield ReplicatedTable(ERP_KEYS, "ERP key", quiet=True)
    yield ReplicatedTable(SITE_EQUIPMENT, "equipment", Rule(whole=_last), quiet=True)
    for each in replication.SHARED:
        yield ReplicatedTable(
            each.table, keyed=each.store, **_PRODUCTION.get(each.table.name, {"noun": each.table.name})
        )


CATALOGUE = {each.table.name: each for each in _all()}
