"""The ERP's statuses that close an operation, and their revocation."""

from collections.abc import Mapping
from typing import Any, cast

from gateway.plant.production import orders, phases
from gateway.plant.production.order_records import Phase
from gateway.plugin import Table, Transaction, View

BY = "erp"
_CLOSED = {"I0045", "I0046", "TABG", "TECO", "ABGS", "CLSD"}  # SAP's ids, and its German and English codes
_PHASE_BEFORE = Table("erp.closed_from", str)  # by operation, for those that the ERP has closed


def is_closing(fields: Mapping[str, Any]) -> bool:
    """For a record, or the `details` that were kept of one."""
    return not _CLOSED.isdisjoint(f"{fields.get('ERPStatusIds', '')} {fields.get('ERPStatusCodes', '')}".split())


def is_opening(record: Mapping[str, Any]) -> bool:
    """A record that has no statuses at all takes none back."""
    return bool(record.get("ERPStatusIds") or record.get("ERPStatusCodes")) and not is_closing(record)


def close(txn: Transaction, id: str) -> None:
    if (phase := orders.progress(txn, id).phase) != "CLOSED":
        _PHASE_BEFORE.put(txn, id, phase)
        phases.move(txn, id, "CLOSED", by=BY, force=True)


def closed_from(view: View, id: str) -> Phase | None:
    """The phase in which the ERP closed an operation. None if it is open, or a person closed it."""
    if orders.progress(view, id).phase != "CLOSED":
        return None
    if phase := _PHASE_BEFORE.get(view, id):
        return cast(Phase, phase)
    # It was closed by 0.1.0, or at another gateway. Only an ERP can close what is not completed.
    earlier = [span.phase for span in phases.spans_of(view, id)[-2:-1]]
    return earlier[0] if earlier and earlier != ["COMPLETED"] else None


def reopen(txn: Transaction, id: str, phase: Phase) -> None:
    """What was in progress comes back interrupted, since its workplace has gone on to other work."""
    forget(txn, id)
    phases.move(txn, id, "INTERRUPTED" if phase in phases.IN_PROGRESS else phase, by=BY, force=True)


def forget(txn: Transaction, id: str) -> None:
    _PHASE_BEFORE.delete(txn, id)
