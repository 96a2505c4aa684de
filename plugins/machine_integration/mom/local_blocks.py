"""What a person has held or failed at the gateway stays blocked, even where the MOM decides: it knows nothing of it."""

from gateway.plant.tracking import cell_store, standing, trays
from gateway.plant.tracking.lookup import Lookup
from gateway.plugin import View, quoted
from plugins.machine_integration import messages, replies
from plugins.machine_integration.replies import STATUS_NUMBERS, Fields, Reply, refused


def check_entry(view: View, request: messages.Request) -> None:
    """Refuse an AgingInput with such a cell, before the MOM is asked."""
    if isinstance(request, messages.AgingInput):
        serials = [*trays.get(view, request.tray_barcode).serials(), *(each.serial_no for each in request.serial_nos)]
        lookup = Lookup(view)
        faults = [fault for serial in dict.fromkeys(serials) for fault in _faults(lookup, serial)]
        trays.raise_if_faults(request.tray_barcode, faults)


def apply_to(view: View, request: messages.Request, reply: Reply) -> Fields:
    """A MOM's reply for the equipment, with each such cell that it calls good shown as blocked."""
    fields = reply.wire()
    if not isinstance(reply, replies.CellStateReply | replies.TrayCellsStatusReply):
        return fields
    lookup, faults = Lookup(view), []
    for info, shown in zip(reply.serial_nos, fields["SerialNos"], strict=True):
        if (own := _faults(lookup, info.serial_no)) and info.serial_no_status != STATUS_NUMBERS["NG"]:
            cell = cell_store.get(view, info.serial_no)
            shown["SerialNoStatus"] = STATUS_NUMBERS[standing.status_for_equipment(lookup, cell) if cell else "Hold"]
            faults += own
    if faults and reply.success and isinstance(request, messages.TrayCellsStatus) and request.scene_type == "1":
        return fields | refused(f"tray {quoted(request.tray_barcode)}: " + "; ".join(faults))
    return fields


def _faults(lookup: Lookup, serial: str) -> list[str]:
    cell = cell_store.get(lookup.view, serial) if serial else None
    found = standing.obstacles(lookup, cell) if cell else []
    return [f"cell {quoted(serial)} {each.text}" for each in found if each.by]
