"""Trays, their cells and their history."""

from typing import Annotated, Any, ClassVar

from msgspec import Meta, structs

from gateway.api.cells import PAGING, history_page, reason_of
from gateway.app.gateway import Gateway
from gateway.base.errors import BadInput
from gateway.intake.coerce import Identifier
from gateway.masterdata.changes import Change
from gateway.plant.tracking import dwell, removal, trays
from gateway.plant.tracking.trays import MOST_CELLS, TRAYS, Slot, Tray
from gateway.web.call import Call, Response
from gateway.web.openapi import openapi


class Seat(Change):
    """A cell without a position gets the first free one."""

    serial: Identifier
    position: Annotated[int, Meta(ge=1)] | None = None


class TrayChange(Change):
    """Fields that are left out stay as they are. `cells` replaces the contents."""

    read_only: ClassVar = "barcode equipment process entered_at dwell_from"
    cells: Annotated[list[Seat], Meta(max_length=MOST_CELLS)] | None = None
    capacity: Annotated[int, Meta(ge=0, le=MOST_CELLS)] | None = None
    kind: Identifier | None = None
    production_line: Identifier | None = None
    processes: list[Identifier] | None = None
    products: list[Identifier] | None = None


def show_tray(gateway: Gateway, tray: Tray) -> dict[str, Any]:
    stay = tray.stay
    return {
        "barcode": tray.barcode,
        "cells": [structs.asdict(slot) for slot in tray.cells],
        **trays.properties_of(tray),
        "equipment": stay.equipment if stay else None,
        "process": stay.process if stay else tray.last_process or None,
        "entered_at": gateway.iso(stay.entered_at) if stay else None,
        "dwell_from": gateway.iso(stay.counts_from) if stay else None,
    }


def add_routes(gateway: Gateway) -> None:
    route = gateway.api.route

    @route("GET", "/api/v1/trays", query=PAGING)
    def list_trays(call: Call) -> object:
        """All trays, by barcode."""
        rows = TRAYS.scan(gateway.view(), after=call.query("after") or None)
        return call.page(rows, lambda tray: show_tray(gateway, tray), lambda tray: tray.barcode)

    @route("GET", "/api/v1/trays/<barcode>")
    def get_tray(call: Call, barcode: str) -> object:
        """One tray: its cells, its properties, and the equipment that it is in."""
        return show_tray(gateway, trays.require(gateway.view(), barcode))

    @route("PUT", "/api/v1/trays/<barcode>", body=TrayChange)
    async def put_tray(call: Call, barcode: str) -> object:
        """Create a tray, or change it. A cell that is in another tray is refused."""
        record = call.json(TrayChange).record(barcode=barcode)
        if "cells" in record:
            record["cells"] = [Slot(**seat) for seat in record["cells"]]
        return show_tray(gateway, await gateway.write(lambda txn: trays.update(txn, by=call.client, **record)))

    @route("DELETE", "/api/v1/trays/<barcode>", query=("reason",))
    @openapi(statuses=[204])
    async def delete_tray(call: Call, barcode: str) -> Response:
        """Delete a tray. Its cells and its events stay."""
        await gateway.write(removal.delete_tray, barcode, reason_of(call), call.client)
        return Response(status=204)

    @route("DELETE", "/api/v1/trays/<barcode>/stay", query=("reason",))
    async def end_stay(call: Call, barcode: str) -> object:
        """Take a tray out of its equipment, whatever its dwell. It needs a `reason`."""
        if not (reason := reason_of(call)):
            raise BadInput("reason: missing")
        return show_tray(gateway, await gateway.write(dwell.end_stay, barcode, reason, call.client))

    @route("GET", "/api/v1/trays/<barcode>/history", query=PAGING)
    def tray_history(call: Call, barcode: str) -> object:
        """Everything that happened to one tray, as CloudEvents, oldest first."""
        return history_page(gateway, call, ("tray", trays.stored_name(gateway.view(), barcode)))
