"""Stencils, nozzles, fixtures and other tools: where they are, and how much of their life is used."""

from collections.abc import Iterator
from typing import Any, Literal

from msgspec import Struct, structs

from gateway.base.errors import BadInput, NotFound, quoted
from gateway.plant.history import append
from gateway.plant.supplies import mounting
from gateway.plant.supplies.mounting import Place, add, plain
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View

Wear = Literal["ok", "warning", "worn_out"]


class Tool(Struct, omit_defaults=True):
    serial: str
    name: str = ""
    description: str = ""
    used: float = 0
    life: float = 0  # in the unit of `used`; 0 is no limit
    warning: float = 0  # the use from which its end is near; 0 is none
    place: Place = Place()

    @property
    def wear(self) -> Wear:
        if self.life and self.used >= self.life:
            return "worn_out"
        return "warning" if self.warning and self.used >= self.warning else "ok"

    def life_fields(self) -> dict[str, Any]:
        life, warning = plain(self.life) or None, plain(self.warning) or None
        return {"used": plain(self.used), "life": life, "warning": warning, "wear": self.wear}


TOOLS = Table("tools", Tool, counted=True)
_MOUNTED = Table("tools.mounted", str)  # by equipment and serial


def require(view: View, serial: str) -> Tool:
    found = TOOLS.get(view, serial)
    if found is None:
        raise NotFound(f"there is no tool {quoted(serial)}")
    return found


def mounted(view: View, equipment: str, after: str = "") -> Iterator[Tool]:
    return (require(view, serial) for serial in _MOUNTED.scan(view, equipment, after=(equipment, after)))


def save(txn: Transaction, tool: Tool) -> None:
    """Store a tool, and keep track of what is mounted. This checks nothing and emits nothing."""
    known = TOOLS.get(txn, tool.serial)
    mounting.index(txn, _MOUNTED, tool.serial, known.place if known else Place(), tool.place)
    TOOLS.put(txn, tool.serial, tool)


def update(txn: Transaction, serial: str, by: str, **changes: Any) -> Tool:
    """Create a tool, or change its `name`, `description`, `life`, `warning` or `used`. `by` names the client."""
    known = TOOLS.get(txn, serial)
    tool = structs.replace(known or Tool(serial), **changes)
    for name in ("used", "life", "warning"):
        if not 0 <= getattr(tool, name) <= 1e15:
            raise BadInput(f"{name}: expected a number from 0 to 1e15, got {getattr(tool, name):g}")
    if tool.life and tool.warning > tool.life:
        raise BadInput(f"warning: {tool.warning:g} is beyond the tool's life of {tool.life:g}")
    if tool != known:
        save(txn, tool)
        data = {"tool": serial, "name": tool.name, **tool.life_fields(), "by": by}
        txn.emit("tool.updated" if known else "tool.created", serial, data)
    return tool


def erase(txn: Transaction, tool: Tool) -> None:
    mounting.index(txn, _MOUNTED, tool.serial, tool.place, Place())
    TOOLS.delete(txn, tool.serial)


def remove(txn: Transaction, serial: str, by: str) -> None:
    erase(txn, require(txn, serial))
    txn.emit("tool.deleted", serial, {"tool": serial, "by": by})


def move(txn: Transaction, serial: str, place: Place, **more: Any) -> None:
    """Record a reported state. One that is out of order is taken all the same, and flagged."""
    tool = TOOLS.get(txn, serial) or update(txn, serial, place.equipment)
    before, tool.place = tool.place, place
    save(txn, tool)
    data = more | structs.asdict(place) | {"tool": serial, "previous": before.state}
    txn.emit("tool.state", serial, data | mounting.flag(before.warning(place), more))


def use(txn: Transaction, equipment: str, serial: str, amount: float, product: str, **more: Any) -> None:
    """Add to a tool's use, and note it in the product's history."""
    tool = TOOLS.get(txn, serial) or update(txn, serial, equipment)
    wear, tool.used = tool.wear, add(tool.used, amount)
    save(txn, tool)
    data = {"equipment": equipment, "tool": serial, **tool.life_fields()}
    warning = "" if tool.place.mounted_on(equipment) else "the tool is not mounted on this machine"
    usage = more | data | {"serial": product, "amount": plain(amount)} | mounting.flag(warning, more)
    append(txn, txn.emit("tool.used", serial, usage), [("cell", product)])
    if tool.wear != wear:
        txn.emit("tool.wear", serial, data)
