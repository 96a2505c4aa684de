"""Things with a serial number: battery cells, and the products of assembly machines."""

from typing import Any, Literal

from msgspec import Struct, structs

from gateway.plant.history import append
from gateway.store.table import Table
from gateway.store.transaction import Transaction

Status = Literal["OK", "NG", "Rework", "Hold"]


class Cell(Struct, omit_defaults=True):
    serial: str
    status: Status = "OK"
    bind_code: str = ""  # cells that share a tray must share this
    order: str = ""


CELLS = Table("cells", Cell, counted=True)
EXITS = Table("cells.exits", dict[str, float])  # by serial: when the cell last left each process


def update(txn: Transaction, serial: str, by: str, announced: bool = True, **changes: Any) -> Cell:
    """Create a cell, or change some of its fields. `by` names the equipment or client.

    A caller whose own event tells of the change turns `announced` off.
    """
    known = CELLS.get(txn, serial)
    cell = structs.replace(known or Cell(serial), **changes)
    if cell != known:
        CELLS.put(txn, serial, cell)
        if announced:
            append(txn, txn.emit("cell.updated", serial, structs.asdict(cell) | {"by": by}), [("cell", serial)])
    return cell
