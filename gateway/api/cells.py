"""Cells and their history."""

from typing import Any

from msgspec import Struct, structs

from gateway.errors import NotFound, quoted
from gateway.host import Gateway
from gateway.intake.shapes import Identifier
from gateway.plant import cells
from gateway.plant.cells import CELLS, Status
from gateway.store.history import recall
from gateway.web.call import LARGEST_PAGE, Call


class CellChange(Struct):
    """Fields that are left out stay as they are."""

    status: Status | None = None
    bind_code: Identifier | None = None
    order: Identifier | None = None


def add_routes(gateway: Gateway) -> None:
    route = gateway.api.route

    @route("GET", "/api/v1/cells/<serial>")
    def get_cell(call: Call, serial: str) -> object:
        """One cell or product."""
        cell = CELLS.get(gateway.view(), serial)
        if cell is None:
            raise NotFound(f"there is no cell {quoted(serial)}")
        return structs.asdict(cell)

    @route("PUT", "/api/v1/cells/<serial>", body=CellChange)
    async def put_cell(call: Call, serial: str) -> object:
        """Create a cell, or change it."""
        given: dict[str, Any] = structs.asdict(call.json(CellChange))
        changes = {name: value for name, value in given.items() if value is not None}
        return structs.asdict(await gateway.write(lambda txn: cells.update(txn, serial, call.client, **changes)))

    @route("GET", "/api/v1/cells/<serial>/history", query=("limit", "after"))
    def cell_history(call: Call, serial: str) -> object:
        """Everything that happened to one serial, as CloudEvents, oldest first."""
        events = recall(gateway.view(), ("cell", serial), call.number("after", 0))
        return call.page(events, gateway.events.dress, lambda event: f"{event.sequence:020}", LARGEST_PAGE)
