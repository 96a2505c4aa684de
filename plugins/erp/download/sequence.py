"""Tells an IDoc that was overtaken on its way from the latest one about an order."""

from msgspec import Struct, structs

from gateway.plant.common.expiry import TableSweep
from gateway.plugin import Table, Transaction
from plugins.erp.download.fields import Record


class Latest(Struct, array_like=True):
    """Where the last document that was applied to an order stands among those of its sender."""

    order_id: str
    received: float
    serial: str
    created: str
    document: str


# It outlives a deleted order, which an older IDoc would otherwise bring back.
LATEST = Table("erp.latest_documents", Latest)  # by order


def expiry() -> TableSweep[Latest]:
    return TableSweep(LATEST, lambda each: each.order_id, lambda each: each.received)


def is_overtaken(txn: Transaction, order_ids: set[str], record: Record) -> bool:
    """If it is not, it is the latest from now on. A record that does not say when it was made never is.

    A record that leaves out a part of its order's ERP key implies another id, the only one after a deletion.
    """
    given = record.get("SourceDocument") or {}
    new = Latest("", txn.now, *(given.get(name, "") for name in ("Serial", "Created", "Number")))
    if not (new.serial or new.created):
        return False
    if any((known := LATEST.get(txn, id)) and _is_before(new, known) for id in order_ids):
        return True
    for id in order_ids:
        LATEST.put(txn, id, structs.replace(new, order_id=id))
    return False


def _is_before(new: Latest, known: Latest) -> bool:
    """The first field decides that both have, and in which they differ."""
    for one, other in ((new.serial, known.serial), (new.created, known.created), (new.document, known.document)):
        if one and other and one != other:
            # SERIAL is a time with or without further digits, or a counter.
            is_time = all(len(each) >= 14 and each.startswith("2") for each in (one, other))
            return one < other if is_time else one.zfill(40) < other.zfill(40)
    return False
