"""Cells and their history."""

from typing import Any, ClassVar

from msgspec import structs

from gateway.app.gateway import Gateway
from gateway.base.errors import NotFound, quoted
from gateway.intake.coerce import Identifier
from gateway.masterdata.changes import Change
from gateway.plant import history
from gateway.plant.history import HistoryKey
from gateway.plant.tracking import cells
from gateway.plant.tracking.cells import CELLS, Cell
from gateway.plant.tracking.events import Status
from gateway.plant.tracking.trays import TRAY_OF_CELL
from gateway.store.transaction import View
from gateway.web.call import LARGEST_PAGE, Call

PAGING = ("limit", "after")


class CellChange(Change):
    """Fields that are left out stay as they are."""

    read_only: ClassVar = "serial tray"
    status: Status | None = None
    bind_code: Identifier | None = None
    order: Identifier | None = None


def history_page(gateway: Gateway, call: Call, key: HistoryKey) -> object:
    events = history.read(gateway.view(), key, call.number("after", 0))
    return call.page(events, gateway.events.to_cloudevent, lambda event: f"{event.sequence:020}", LARGEST_PAGE)


def show_cell(view: View, cell: Cell) -> dict[str, Any]:
    return structs.asdict(cell) | {"tray": TRAY_OF_CELL.get(view, cell.serial)}


def add_routes(gateway: Gateway) -> None:
    route = gateway.api.route

    @route("GET", "/api/v1/cells", query=PAGING)
    def list_cells(call: Call) -> object:
        """All cells and products, by serial."""
        view = gateway.view()
        rows = CELLS.scan(view, after=call.query("after") or None)
        return call.page(rows, lambda cell: show_cell(view, cell), lambda cell: cell.serial)

    @route("GET", "/api/v1/cells/<serial>")
    def get_cell(call: Call, serial: str) -> object:
        """One cell or product, and the tray that it is in."""
        view = gateway.view()
        cell = CELLS.get(view, serial)
        if cell is None:
            raise NotFound(f"there is no cell {quoted(serial)}")
        return show_cell(view, cell)

    @route("PUT", "/api/v1/cells/<serial>", body=CellChange)
    async def put_cell(call: Call, serial: str) -> object:
        """Create a cell, or change it."""
        record = call.json(CellChange).record(serial=serial)
        return await gateway.write(lambda txn: show_cell(txn, cells.update(txn, by=call.client, **record)))

    @route("GET", "/api/v1/cells/<serial>/history", query=PAGING)
    def cell_history(call: Call, serial: str) -> object:
        """Everything that happened to one serial, as CloudEvents, oldest first."""
        return history_page(gateway, call, ("cell", serial))
