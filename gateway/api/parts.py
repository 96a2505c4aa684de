"""Key parts, their life and their history."""

from typing import Any, ClassVar

from msgspec import structs

from gateway.api.cells import PAGING, history_page
from gateway.app.gateway import Gateway
from gateway.intake.coerce import Identifier
from gateway.masterdata.changes import Change
from gateway.plant.supplies import parts
from gateway.plant.supplies.parts import PARTS, Part
from gateway.store.transaction import Transaction
from gateway.web.call import Call


class PartChange(Change):
    """Fields that are left out stay as they are."""

    read_only: ClassVar = "number equipment location worn"
    name: str | None = None
    material: Identifier | None = None
    remaining_life: float | None = None
    warning_life: float | None = None


def show_part(part: Part) -> dict[str, Any]:
    return structs.asdict(part) | {"worn": part.worn}


def add_routes(gateway: Gateway) -> None:
    route = gateway.api.route

    @route("GET", "/api/v1/parts", query=PAGING)
    def list_parts(call: Call) -> object:
        """All key parts, by number."""
        rows = PARTS.scan(gateway.view(), after=call.query("after") or None)
        return call.page(rows, show_part, lambda part: part.number)

    @route("GET", "/api/v1/parts/<number>")
    def get_part(call: Call, number: str) -> object:
        """One key part: its life, and where it is mounted."""
        return show_part(parts.require(gateway.view(), number))

    @route("PUT", "/api/v1/parts/<number>", body=PartChange)
    async def put_part(call: Call, number: str) -> object:
        """Create a key part, or change it."""
        record = call.json(PartChange).record(number=number)
        return show_part(await gateway.write(lambda txn: parts.update(txn, by=call.client, **record)))

    @route("POST", "/api/v1/parts/<number>/unmount")
    async def unmount_part(call: Call, number: str) -> object:
        """Take a part off equipment that did not report its removal."""

        def unmount(txn: Transaction) -> Part:
            part = parts.require(txn, number)
            if part.equipment:
                parts.unmount(txn, part, {"by": call.client})
            return part

        return show_part(await gateway.write(unmount))

    @route("GET", "/api/v1/parts/<number>/history", query=PAGING)
    def part_history(call: Call, number: str) -> object:
        """Every mounting, removal and change of one key part, as CloudEvents, oldest first."""
        return history_page(gateway, call, ("part", number))
