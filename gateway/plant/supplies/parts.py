"""Key parts that wear out, such as knives and probes: where each is mounted, and how much life it has left."""

from collections.abc import Sequence
from typing import Any

from msgspec import Struct, structs

from gateway.base.errors import NotFound, quoted
from gateway.config.settings import Name, Section
from gateway.plant import history
from gateway.plant.equipment import alarms
from gateway.plant.supplies.events import PartDetails, PartEvent, PartMounted, PartUnmounted, PartUpdated
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View

WORN = "part-life"


class Mount(Section, frozen=True):
    """A place on a machine, and the material numbers of the parts that fit it."""

    equipment: Name
    location: Name
    materials: tuple[str, ...]


class Part(Struct, omit_defaults=True):
    """A wear part, and where it is mounted."""

    number: str
    name: str = ""
    material: str = ""
    remaining_life: float | None = None  # in the equipment's own unit
    warning_life: float | None = None
    equipment: str = ""  # empty while it is not mounted
    location: str = ""

    @property
    def worn(self) -> bool:
        remaining, warning = self.remaining_life, self.warning_life
        return remaining is not None and warning is not None and remaining <= warning


PARTS = Table("parts", Part, counted=True)
_MOUNTED = Table("parts.mounted", str)  # by equipment and location


def get(view: View, number: str) -> Part:
    return PARTS.get(view, number) or Part(number)


def require(view: View, number: str) -> Part:
    part = PARTS.get(view, number)
    if part is None:
        raise NotFound(f"there is no part {quoted(number)}")
    return part


def life(amount: float | None) -> str:
    return "" if amount is None else f"{amount:.15g}"


def save(txn: Transaction, part: Part) -> None:
    """Store a part, and keep the index of places in step. This checks nothing and emits nothing."""
    before = get(txn, part.number)
    if _MOUNTED.get(txn, (before.equipment, before.location)) == part.number:
        _MOUNTED.delete(txn, (before.equipment, before.location))
    if part.equipment:
        _MOUNTED.put(txn, (part.equipment, part.location), part.number)
    PARTS.put(txn, part.number, part)


def update(txn: Transaction, number: str, by: str, **changes: Any) -> Part:
    """Create a part, or change its name, material or life."""
    known = PARTS.get(txn, number)
    part = structs.replace(known or Part(number), **changes)
    if part != known:
        save(txn, part)
        _publish(txn, PartUpdated, part, {"by": by})
        _watch_wear(txn, part)
    return part


def mounting_faults(view: View, part: Part, code: str, location: str, mounts: Sequence[Mount]) -> list[str]:
    """Material numbers are checked only on equipment that has mounts."""
    name, faults = f"part {quoted(part.number)}", []
    if part.equipment and (part.equipment, part.location) != (code, location):
        faults.append(f"{name} is mounted on {quoted(part.equipment)} at {quoted(part.location)}")
    if (occupant := _MOUNTED.get(view, (code, location))) not in (None, part.number):
        faults.append(f"{name}: location {quoted(location)} holds part {quoted(occupant)}")
    if fitting := {mount.location: mount.materials for mount in mounts if mount.equipment == code}:
        if not fitting.get(location):
            faults.append(f"{name}: location {quoted(location)} has no material number")
        elif not part.material:
            faults.append(f"{name} has no material number")
        elif part.material not in fitting[location]:
            faults.append(f"{name} is material {quoted(part.material)}, which does not fit {quoted(location)}")
    return faults


def mount(txn: Transaction, part: Part, code: str, location: str, details: PartDetails) -> str:
    """Mount a part, unchecked: whatever is in the way comes off. Return a warning if it is worn."""
    if part.equipment and (part.equipment, part.location) != (code, location):
        unmount(txn, part, {})
    if (occupant := _MOUNTED.get(txn, (code, location))) not in (None, part.number):
        unmount(txn, get(txn, str(occupant)), {})
    part.equipment, part.location = code, location
    save(txn, part)
    _publish(txn, PartMounted, part, details)
    return _watch_wear(txn, part)


def unmount(txn: Transaction, part: Part, details: PartDetails, reported_by: str = "") -> None:
    """Take a part off. The event names the equipment in `reported_by`, or else the one that had the part."""
    alarms.clear_alarm(txn, part.equipment, WORN, part.number)
    before = structs.replace(part, equipment=reported_by or part.equipment)
    part.equipment = part.location = ""
    save(txn, part)
    _publish(txn, PartUnmounted, before, details)


def _watch_wear(txn: Transaction, part: Part) -> str:
    if not (part.equipment and part.worn):
        alarms.clear_alarm(txn, part.equipment, WORN, part.number)
        return ""
    remaining, warning = life(part.remaining_life), life(part.warning_life)
    text = f"part {quoted(part.number)} has a remaining life of {remaining}, and its warning level is {warning}"
    alarms.set_alarm(txn, part.equipment, WORN, text, part.number, part=part.number)
    return text


def _publish(txn: Transaction, event: type[PartEvent], part: Part, details: PartDetails) -> None:
    data = event(
        part=part.number,
        name=part.name,
        material=part.material,
        remaining_life=part.remaining_life,
        warning_life=part.warning_life,
        worn=part.worn,
        equipment=part.equipment,
        location=part.location,
        provenance=details,
    )
    history.publish(txn, part.number, data, [("part", part.number)])
