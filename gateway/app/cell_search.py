"""Finds the cells that match some filters, or that a hold catches, without holding up a device."""

from collections.abc import AsyncIterator, Iterable
from dataclasses import dataclass

from gateway.app.gateway import Gateway
from gateway.base.yielding import yielding
from gateway.plant.common.ids import unpadded
from gateway.plant.common.index import FOREVER
from gateway.plant.tracking import cell_store, cells, genealogy, holds, standing, trays
from gateway.plant.tracking.cell_records import Cell
from gateway.plant.tracking.holds import Hold
from gateway.plant.tracking.lookup import Lookup


@dataclass
class Filters:
    """A cell has to match all that are set."""

    status: str = ""
    order: str = ""
    product: str = ""
    material: str = ""
    indirect: bool = False  # `material` also matches what it is in through parts
    parent: str = ""
    hold: Hold | None = None
    grade: str = ""
    contains: str = ""
    tray: str = ""
    equipment: str = ""
    since_ms: int = 0
    until_ms: int = FOREVER


async def find(gateway: Gateway, filters: Filters, after: str = "") -> AsyncIterator[Cell]:
    """The matching cells, by serial."""
    view = gateway.view()
    lookup, hold = Lookup(view), filters.hold
    serials: Iterable[str] | None = None
    inside: set[str] | None = None
    if filters.material and filters.indirect:
        inside = {each async for each in yielding(gateway.runtime, genealogy.products_of(view, filters.material))}
    if hold and hold.kind in holds.LISTING:
        serials = holds.listed(view, hold.id)
    elif filters.tray:
        serials = sorted(trays.get(view, filters.tray).serials())
    elif inside is not None:
        serials = sorted(inside)
    elif filters.parent:
        parent = cell_store.get(view, filters.parent)
        serials = sorted(each.material for each in parent.consumed) if parent else []
    elif material := filters.material or (hold.name if hold and hold.kind == "material" else ""):
        serials = cell_store.users(view, material, after)
    if serials is None and filters.contains:
        async for found in gateway.history.containing(cell_store.CELLS, filters.contains, after):
            if _matches(lookup, found.complete(), filters):
                yield found
        return
    if serials is None:
        candidates: Iterable[Cell | None] = cell_store.scan(view, after)
    else:
        candidates = (cell_store.get(view, serial) if serial > after else None for serial in serials)
    async for cell in yielding(gateway.runtime, candidates):
        if cell and (inside is None or cell.serial in inside) and _matches(lookup, cell, filters):
            yield cell


async def count(gateway: Gateway, hold: Hold) -> int:
    """How many cells a hold on a material, an order or equipment catches now."""
    if hold.kind == "material":
        return sum([1 async for _ in yielding(gateway.runtime, cell_store.users(gateway.view(), hold.name))])
    return sum([1 async for _ in find(gateway, Filters(hold=hold))])


def _visit_hold(filters: Filters) -> Hold:
    return Hold("", "equipment", "", "", filters.equipment, filters.since_ms, filters.until_ms)


def _matches(lookup: Lookup, cell: Cell, filters: Filters) -> bool:
    hold, material = filters.hold, "" if filters.indirect else filters.material
    return (
        filters.contains.casefold() in cell.serial.casefold()
        and (not filters.order or unpadded(filters.order) in map(unpadded, cell.orders))
        and (not filters.grade or cells.grade_of(cell) == filters.grade)
        and (not material or any(each.material == material for each in cell.consumed))
        and (not hold or hold.kind in holds.LISTING or hold.catches(lookup.view, cell))
        and (not filters.tray or trays.TRAY_OF_CELL.get(lookup.view, cell.serial) == filters.tray)
        and (not filters.equipment or _visit_hold(filters).catches(lookup.view, cell))
        and (not filters.product or lookup.product(cell) == filters.product)
        and (not filters.parent or cells.parent_of(lookup.view, cell.serial) == filters.parent)
        and (not filters.status or standing.status(lookup, cell) == filters.status)
    )
