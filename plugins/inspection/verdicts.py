"""What a result does to its cell.

A failed check makes the cell NG. A retest makes it OK again once every check that failed has passed,
unless somebody else has judged the cell meanwhile.
"""

from msgspec import Struct

from gateway.plant.history import read
from gateway.plant.tracking import cells
from gateway.plant.tracking.cells import CELLS, Cell
from gateway.store.events import Event
from gateway.store.table import Table
from gateway.store.transaction import Transaction
from plugins.inspection.messages import InspectionResult


class _Failures(Struct):
    since: int  # the sequence of the event that made the cell NG
    checks: list[str]


_FAILURES = Table("inspection.failures", _Failures)  # by serial


def register(txn: Transaction, report: InspectionResult) -> None:
    """A serial that is new to us becomes a cell, and one without an order takes the report's."""
    known = CELLS.get(txn, report.out_barcode) or Cell(report.out_barcode)
    cells.update(txn, known.serial, report.device_code, announced=False, order=known.order or report.order_no)


def judge(txn: Transaction, report: InspectionResult) -> None:
    serial = report.out_barcode
    check = report.detection_type.strip() or report.device_code  # a retest may be made on a twin of the device
    status, failures = (CELLS.get(txn, serial) or Cell(serial)).status, _FAILURES.get(txn, serial)
    if not report.detection_result:
        if status in ("OK", "Rework"):
            cells.update(txn, serial, report.device_code, status="NG")
            _FAILURES.put(txn, serial, _Failures(txn.events[-1].sequence, [check]))
        elif failures and check not in failures.checks:
            _FAILURES.put(txn, serial, _Failures(failures.since, [*failures.checks, check]))
    elif failures and check in failures.checks:
        failures.checks.remove(check)
        if failures.checks:
            _FAILURES.put(txn, serial, failures)
            return
        _FAILURES.delete(txn, serial)
        if status == "NG" and not any(map(_is_verdict, read(txn, ("cell", serial), failures.since))):
            cells.update(txn, serial, report.device_code, status="OK")


def _is_verdict(event: Event) -> bool:
    if event.type == "cell.updated":
        return bool(event.data["status"] != "NG")
    return event.type == "cell.result" and not event.data["passed"]
