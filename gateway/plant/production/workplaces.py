"""Workplaces and their groups. Equipment stands at a workplace, and operations are carried out at one."""

from functools import lru_cache
from typing import Any, Literal

from msgspec import Struct, field, structs

from gateway.base.errors import BadInput, NotFound, Refusal, quoted
from gateway.plant.common.erp_key import NO_ERP_KEY, ErpKey, register
from gateway.plant.common.ids import make_id
from gateway.plant.common.localized_text import Text
from gateway.plant.equipment.equipment import EQUIPMENT, Equipment
from gateway.plant.production.events import GroupCreated, GroupDeleted, GroupUpdated, WorkplaceCreated, WorkplaceUpdated
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View

WorkplaceType = Literal["MACHINE", "MANUAL"]
GroupType = Literal["CAPACITY_GROUP", "PRODUCTION_LINE"]
Assignment = Literal["pull", "auto-split"]


class Workplace(Struct, omit_defaults=True):
    """A place at which operations are carried out."""

    number: str
    description: Text = field(default_factory=dict)
    type: WorkplaceType = "MACHINE"
    erp_key: ErpKey = NO_ERP_KEY
    capacity_group: str = ""  # groups are named by their numbers
    production_line: str = ""
    piece_time_factor: float = 1  # 2 for a machine that is twice as fast as the others of its group
    custom_fields: dict[str, Any] = field(default_factory=dict)

    @property
    def id(self) -> str:
        return workplace_id(self.number)


class Group(Struct, omit_defaults=True):
    """A capacity group or a production line."""

    number: str
    type: GroupType = "CAPACITY_GROUP"
    description: Text = field(default_factory=dict)
    erp_key: ErpKey = NO_ERP_KEY
    assignment: Assignment = "pull"  # how an operation that names the group reaches its members

    @property
    def id(self) -> str:
        return group_id(self.number)


WORKPLACES = Table("workplaces", Workplace, counted=True)  # by number
GROUPS = Table("workplace_groups", Group, counted=True)  # by number
_NUMBERS = Table("workplaces.numbers", str)  # by the id of a workplace or a group
_MEMBERS = Table("workplace_groups.members", str)  # by group and workplace
_DEVICES = Table("workplaces.devices", str)  # by workplace and equipment
_PLACES = Table("workplaces.places", str)  # by equipment: where _DEVICES has it


@lru_cache(4096)
def workplace_id(number: str) -> str:
    return make_id("workplace", number)


def group_id(number: str) -> str:
    return make_id("group", number)


def by_id(view: View, id: str) -> Workplace | None:
    found = WORKPLACES.get(view, _NUMBERS.get(view, id) or "")
    return found if found and found.id == id else None


def group_by_id(view: View, id: str) -> Group | None:
    found = GROUPS.get(view, _NUMBERS.get(view, id) or "")
    return found if found and found.id == id else None


def require(view: View, number: str) -> Workplace:
    found = WORKPLACES.get(view, number)
    if found is None:
        raise NotFound(f"there is no workplace {quoted(number)}")
    return found


def members(view: View, group: str) -> list[str]:
    """The numbers of a group's workplaces, in order."""
    return list(_MEMBERS.scan(view, group))


def groups_of(view: View, number: str) -> list[str]:
    found = WORKPLACES.get(view, number)
    return [group for group in (found.capacity_group, found.production_line) if group] if found else []


def devices(view: View, number: str) -> list[Equipment]:
    return [found for code in _DEVICES.scan(view, number) if (found := EQUIPMENT.get(view, code))]


def ensure(txn: Transaction, number: str, erp_key: ErpKey = NO_ERP_KEY) -> Workplace:
    """Create a workplace if it is new. One that has no ERP key yet takes this one."""
    known = WORKPLACES.get(txn, number)
    if known and (known.erp_key != NO_ERP_KEY or erp_key == NO_ERP_KEY):
        return known
    return put(txn, structs.replace(known or Workplace(number), erp_key=erp_key))


def put(txn: Transaction, workplace: Workplace) -> Workplace:
    """Create a workplace or replace it. The groups that it names are created if they are new."""
    known = WORKPLACES.get(txn, workplace.number)
    if workplace == known:
        return workplace
    if not workplace.number:
        raise BadInput("a workplace needs a number")
    groups: dict[GroupType, str] = {
        "CAPACITY_GROUP": workplace.capacity_group,
        "PRODUCTION_LINE": workplace.production_line,
    }
    for kind, number in groups.items():
        if number and (GROUPS.get(txn, number) or put_group(txn, Group(number, kind))).type != kind:
            raise Refusal(f"group {quoted(number)} is not a {kind}")
    WORKPLACES.put(txn, workplace.number, workplace)
    reindex(txn, known, workplace)
    txn.publish(workplace.number, (WorkplaceUpdated if known else WorkplaceCreated)(workplace.number, workplace.id))
    return workplace


def reindex(txn: Transaction, old: Workplace | None, new: Workplace | None) -> None:
    """Bring the indexes in line with a change to WORKPLACES."""
    if old:
        _NUMBERS.delete(txn, old.id)
        for group in (old.capacity_group, old.production_line):
            _MEMBERS.delete(txn, (group, old.number))
    if new:
        register(txn, new.erp_key)
        _NUMBERS.put(txn, new.id, new.number)
        for group in filter(None, (new.capacity_group, new.production_line)):
            _MEMBERS.put(txn, (group, new.number), new.number)


def put_group(txn: Transaction, group: Group) -> Group:
    known = GROUPS.get(txn, group.number)
    if group != known:
        if known and known.type != group.type and _MEMBERS.first(txn, group.number):
            raise Refusal(f"group {quoted(group.number)} has workplaces, so it stays a {known.type}")
        GROUPS.put(txn, group.number, group)
        reindex_group(txn, known, group)
        txn.publish(group.number, (GroupUpdated if known else GroupCreated)(group.number, group.id))
    return group


def delete_group(txn: Transaction, number: str) -> None:
    known = GROUPS.get(txn, number)
    if known is None:
        raise NotFound(f"there is no workplace group {quoted(number)}")
    if member := _MEMBERS.first(txn, number):
        raise Refusal(f"group {quoted(number)} still has workplace {quoted(member)}; take it out first")
    GROUPS.delete(txn, number)
    reindex_group(txn, known, None)
    txn.publish(number, GroupDeleted(number, known.id))


def reindex_group(txn: Transaction, old: Group | None, new: Group | None) -> None:
    """Bring the indexes in line with a change to GROUPS."""
    if new:
        register(txn, new.erp_key)
        _NUMBERS.put(txn, new.id, new.number)
    elif old:
        _NUMBERS.delete(txn, old.id)


def place(txn: Transaction, code: str, number: str) -> None:
    """Record which workplace equipment stands at."""
    before = _PLACES.get(txn, code)
    if before == number:
        return
    ensure(txn, number)
    if before:
        _DEVICES.delete(txn, (before, code))
    _DEVICES.put(txn, (number, code), code)
    _PLACES.put(txn, code, number)
