"""The equipment of the whole site. Each gateway shares a copy of its own, which only it writes."""

from collections.abc import Callable, Iterable, Iterator
from heapq import merge
from itertools import groupby
from pathlib import Path

from msgspec import structs

from gateway.app.commands import EquipmentLocation
from gateway.plant.equipment.equipment import EQUIPMENT, Equipment
from gateway.plugin import Transaction, View
from gateway.store.encoding import pack_key
from gateway.store.table import PackedTable
from plugins.nats.records import SITE_EQUIPMENT, Listed

Heard = Callable[[str], bool]
_OWN = PackedTable(EQUIPMENT)


def watch(data_dir: Path) -> None:
    _OWN.watch(data_dir, _changing)


def _changing(txn: Transaction, key: bytes, record: bytes | None) -> None:
    if record is not None:
        _list(txn, _OWN.decode(record))
    elif gone := _OWN.get(txn, key):
        SITE_EQUIPMENT.delete(txn, (_OWN.decode(gone).code, txn.settings.gateway_id))


def refresh(txn: Transaction) -> None:
    """Make this gateway's entries true. What only the box that it replaced has known stays listed, offline."""
    for listed in SITE_EQUIPMENT.scan(txn):
        if listed.gateway == txn.settings.gateway_id and not EQUIPMENT.has(txn, listed.equipment.code):
            _list(txn, structs.replace(listed.equipment, online=False))
    for equipment in EQUIPMENT.scan(txn):
        _list(txn, equipment)


def forget(txn: Transaction, gateway: str) -> int:
    """Of this gateway's own entries, only those go that it has from the box that it replaced."""
    codes = [listed.equipment.code for listed in SITE_EQUIPMENT.scan(txn) if listed.gateway == gateway]
    if gateway == txn.settings.gateway_id:
        codes = [code for code in codes if not EQUIPMENT.has(txn, code)]
    return sum(SITE_EQUIPMENT.delete(txn, (code, gateway)) for code in codes)


def find(view: View, code: str, heard: Heard) -> EquipmentLocation | None:
    here = EQUIPMENT.get(view, code)
    return _best(_candidates(view, [here] if here else [], SITE_EQUIPMENT.scan(view, code), heard))


def everything(view: View, after: str | None, heard: Heard) -> Iterator[EquipmentLocation]:
    candidates = _candidates(view, EQUIPMENT.scan(view, after=after), SITE_EQUIPMENT.scan(view, after=after), heard)
    return (best for _, rivals in groupby(candidates, _order) if (best := _best(rivals)))


def _list(txn: Transaction, equipment: Equipment) -> None:
    listed = Listed(txn.settings.gateway_id, equipment)
    if SITE_EQUIPMENT.get(txn, key := (equipment.code, listed.gateway)) != listed:
        SITE_EQUIPMENT.put(txn, key, listed)


def _candidates(
    view: View, here: Iterable[Equipment], listed: Iterable[Listed], heard: Heard
) -> Iterator[EquipmentLocation]:
    own = view.settings.gateway_id

    def placed(each: Listed) -> EquipmentLocation:
        stale = each.gateway != own and not heard(each.gateway)
        each.equipment.online &= not stale and each.gateway != own
        return EquipmentLocation(each.equipment, each.gateway, False, stale)

    return merge((EquipmentLocation(each, own, True, False) for each in here), map(placed, listed), key=_order)


def _order(placed: EquipmentLocation) -> bytes:
    return pack_key(placed.equipment.code)


def _best(rivals: Iterable[EquipmentLocation]) -> EquipmentLocation | None:
    """A code can be known to several gateways: from their settings, or because the equipment has moved."""
    return max(
        rivals, key=lambda each: (each.equipment.online, bool(each.equipment.protocol), each.local), default=None
    )
