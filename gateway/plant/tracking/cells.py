"""Things with a serial number: battery cells, and the products of assembly machines."""

from typing import Any

from msgspec import Struct, structs

from gateway.plant import history
from gateway.plant.tracking.events import CellUpdated, Status
from gateway.store.table import Table
from gateway.store.transaction import Transaction


class Cell(Struct, omit_defaults=True):
    """A cell or another product, under its serial."""

    serial: str
    status: Status = "OK"
    bind_code: str = ""  # cells that share a tray must share this
    order: str = ""


CELLS = Table("cells", Cell, counted=True)
EXITS = Table("cells.exits", dict[str, float])  # by serial: when the cell last left each process


def update(txn: Transaction, serial: str, by: str, published: bool = True, **changes: Any) -> Cell:
    """Create a cell, or change some of its fields. `by` names the equipment or client.

    A caller whose own event tells of the change turns `published` off.
    """
    known = CELLS.get(txn, serial)
    cell = structs.replace(known or Cell(serial), **changes)
    if cell != known:
        CELLS.put(txn, serial, cell)
        if published:
            data = CellUpdated(serial, cell.status, cell.bind_code, cell.order, by)
            history.publish(txn, serial, data, [("cell", serial)])
    return cell
