"""What has been reported of each operation. It outlives the operation, which the ERP may delete at any time."""

from msgspec import Struct, field

from gateway.plant.common.erp_key import ErpKey
from gateway.plant.common.expiry import ExpiryQueue
from gateway.plant.production import orders
from gateway.plugin import Table, Transaction, View

DECIMALS = 9  # keeps 0.1 + 0.2 - 0.3 at nothing


class Subject(Struct, array_like=True):
    """An operation, as messages name it."""

    id: str
    order_id: str
    erp_key: ErpKey
    order: str
    order_split: str
    number: str
    split: str
    sequence: str
    version: str
    confirmation: str
    material: str
    unit: str


class ReportedTotals(Struct):
    """The totals and serial numbers that have been reported for one operation."""

    subject: Subject
    totals: dict[str, float] = field(default_factory=dict)  # by outbox and account: the sum of all relative values
    serials: dict[str, int] = field(default_factory=dict)  # by outbox: the last serial number

    def add(self, outbox: str, reported: str, amount: float) -> float:
        """Return the new absolute value."""
        key = f"{outbox}\n{reported}"
        self.totals[key] = round(self.totals.get(key, 0) + amount, DECIMALS)
        return self.totals[key]


_LEDGERS = Table("erp.ledgers", ReportedTotals)  # by operation


def read(view: View, operation_id: str) -> ReportedTotals | None:
    """None for an operation that is gone, and of which nothing was ever to be reported."""
    known, operation = _LEDGERS.get(view, operation_id), orders.OPERATIONS.get(view, operation_id)
    order = orders.ORDERS.get(view, operation.order_id) if operation else None
    if operation is None or order is None:
        return known
    subject = Subject(
        id=operation_id,
        order_id=operation.order_id,
        erp_key=order.erp_key,
        order=order.number,
        order_split=order.split,
        number=operation.number,
        split=operation.split,
        sequence=operation.sequence,
        version=str(operation.details.get("ProductionVersion") or order.details.get("ProductionVersion", "")),
        confirmation=operation.confirmation_number,
        material=operation.material or order.material,
        unit=operation.unit or order.unit,
    )
    return ReportedTotals(subject, known.totals, known.serials) if known else ReportedTotals(subject)


def save(txn: Transaction, ledger: ReportedTotals) -> None:
    _LEDGERS.put(txn, ledger.subject.id, ledger)


def retire(txn: Transaction, operation_id: str, time_ms: int) -> None:
    """Let the totals of a deleted operation expire."""
    if _LEDGERS.has(txn, operation_id):
        RETIRED.add(txn, time_ms, operation_id)


def _forget(txn: Transaction, time_ms: int, operation_id: str) -> None:
    if not orders.OPERATIONS.has(txn, operation_id):
        _LEDGERS.delete(txn, operation_id)


RETIRED = ExpiryQueue("erp.ledgers", _forget)
