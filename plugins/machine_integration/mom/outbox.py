"""The requests that a MOM is owed, and which trays, cells and equipment they are about.

A request is a private event, written in the transaction that answers the device. All share one queue, so their
order holds per equipment and per tray alike.
"""

from collections.abc import Iterable
from itertools import islice

from msgspec import UNSET, Struct

from gateway.plant.cycling.events import ChannelState
from gateway.plant.history import HistoryKey
from gateway.plant.tracking import trays
from gateway.plugin import Gateway, Table, Transaction, View
from plugins.machine_integration.events import MomRequest
from plugins.machine_integration.messages import Request, TrayRequest
from plugins.machine_integration.replies import Fields

KIND = "mom"
REQUEST = "_mom.request"
TYPES = (REQUEST, ChannelState.TYPE)  # a channel's state is translated on its way out, to spare the cabinets' path
_DROPPED_AT_ONCE = 1000


class _Owed(Struct, array_like=True):
    thing: HistoryKey
    sequence: int  # of the last request about it


_OWED = Table("machine_integration.owed", _Owed)


def is_wanted(gateway: Gateway) -> bool:
    """A MOM that has left the settings is still owed everything, until it is removed."""
    return any(queue.cursor.kind == KIND for queue in gateway.destinations.queues.values())


def enqueue(txn: Transaction, interface: str, body: Fields, accepted_by: str = "") -> int:
    """Queue a request, and return its sequence. `accepted_by` names a MOM that has it already."""
    return txn.emit(
        REQUEST, body["EquipmentCode"], MomRequest(interface, body, accepted_by or UNSET).as_dict()
    ).sequence


def forward(txn: Transaction, interface: str, request: Request, accepted_by: str) -> None:
    """Queue a device's write. Call it before the write changes the tray."""
    sequence = enqueue(txn, interface, request.wire(), accepted_by)
    if not accepted_by:
        for thing in [("equipment", request.equipment_code), *keys_of(txn, request)]:
            _OWED.put(txn, thing, _Owed(thing, sequence))


def keys_of(view: View, request: Request) -> list[HistoryKey]:
    """The tray and the cells that a request names or touches."""
    serials = [each.serial_no for each in getattr(request, "serial_nos", ()) if each.serial_no]
    if not isinstance(request, TrayRequest):
        return [("cell", serial) for serial in serials]
    serials += trays.get(view, request.tray_barcode).serials()
    return [("tray", request.tray_barcode), *(("cell", serial) for serial in dict.fromkeys(serials))]


def owed(view: View, keys: Iterable[HistoryKey], after: int) -> HistoryKey | None:
    """The first of these things that a request past a sequence is about."""
    return next((thing for thing in keys if (last := _OWED.get(view, thing)) and last.sequence > after), None)


def drop_delivered(txn: Transaction, through: int) -> None:
    """Delete some of the index entries of requests that have been delivered."""
    for each in islice(_OWED.scan(txn), _DROPPED_AT_ONCE):
        if each.sequence <= through:
            _OWED.delete(txn, each.thing)
