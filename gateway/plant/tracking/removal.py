"""Deleting the cells and trays of a trial. Their events and bookings stay."""

from gateway.base.errors import Refusal, quoted
from gateway.plant import history
from gateway.plant.tracking import cell_store, cells, dwell, standing, trays
from gateway.plant.tracking.events import CellDeleted, TrayDeleted
from gateway.plant.tracking.lookup import Lookup
from gateway.plant.tracking.trays import TRAY_OF_CELL, TRAYS, Tray
from gateway.store.transaction import Transaction


def delete_cell(txn: Transaction, name: str, reason: str, by: str) -> None:
    """Take a cell out of its tray, and delete its record. A part stays, or its product would lose what blocks it."""
    cell = cells.require(txn, name)
    serial = cell.serial
    if product := next(cell_store.users(txn, serial), None):
        raise Refusal(f"cell {quoted(serial)} is a part of {quoted(product)}; take it out, or delete that first")
    status = standing.status(Lookup(txn), cell)
    if barcode := TRAY_OF_CELL.get(txn, serial):
        trays.unbind(txn, barcode, [serial], by)
    if not cell_store.erase(txn, serial):
        raise Refusal(f"cell {quoted(serial)} is stored under a name with padding; delete it by that name")
    history.publish(txn, serial, CellDeleted(serial, status, reason, by), [("cell", serial)])


def delete_tray(txn: Transaction, name: str, reason: str, by: str) -> None:
    """End a tray's stay, empty it, and delete it. Its cells stay."""
    tray = trays.require(txn, name)
    barcode = tray.barcode
    if tray.stay:
        dwell.end_stay(txn, barcode, reason or "the tray was deleted", by)
    if tray.cells:
        trays.unbind(txn, barcode, None, by)
    erase_tray(txn, tray)
    history.publish(txn, barcode, TrayDeleted(barcode, reason, by), [("tray", barcode)])


def erase_tray(txn: Transaction, tray: Tray) -> None:
    """Delete a tray's record and what follows from it. This checks nothing and emits nothing."""
    trays.save(txn, Tray(tray.barcode))
    TRAYS.delete(txn, tray.barcode)
