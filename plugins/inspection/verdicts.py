"""What a result does to its cell.

A failed check makes the cell NG. A retest makes it OK again once every check that failed has passed,
unless somebody else has judged the cell meanwhile.
"""

from msgspec import Struct

from gateway.plant import history
from gateway.plant.tracking import cells
from gateway.plant.tracking.cells import CELLS, Cell
from gateway.plant.tracking.events import CellResult, CellUpdated, InspectionRecorded
from gateway.plugin import Event, Provenance, Table, Transaction
from plugins.inspection.messages import InspectionResult
from plugins.inspection.settings import InspectionSettings


class _Failures(Struct):
    since: int  # the sequence of the event that made the cell NG
    checks: list[str]


_FAILURES = Table("inspection.failures", _Failures)  # by serial


def record(txn: Transaction, report: InspectionResult, at: str, provenance: Provenance) -> str:
    """Publish a result, and apply it to its cell."""
    _register(txn, report)
    data = InspectionRecorded(
        equipment=report.device_code,
        serial=report.out_barcode,
        passed=bool(report.detection_result),
        order=report.order_no,
        measured_at=at,
        device_time=report.createon.strip(),
        station=report.seat_code,
        scheme=report.detection_scheme,
        check=report.detection_type,
        product_type=report.product_type,
        detail=report.detection_detail,
        defect_code=report.error_code,
        defect=report.error_message,
        provenance=provenance,
    )
    history.publish(txn, data.serial, data, [("cell", data.serial), ("order", data.order)])
    if txn.section(InspectionSettings).sets_cell_status:
        _judge(txn, report)
    return ""


def _register(txn: Transaction, report: InspectionResult) -> None:
    """A serial that is new to us becomes a cell, and one without an order takes the report's."""
    known = CELLS.get(txn, report.out_barcode) or Cell(report.out_barcode)
    cells.update(txn, known.serial, report.device_code, published=False, order=known.order or report.order_no)


def _judge(txn: Transaction, report: InspectionResult) -> None:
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
        if status == "NG" and not any(map(_is_verdict, history.read(txn, ("cell", serial), failures.since))):
            cells.update(txn, serial, report.device_code, status="OK")


def _is_verdict(event: Event) -> bool:
    if event.type == CellUpdated.TYPE:
        return CellUpdated.of(event).status != "NG"
    return event.type == CellResult.TYPE and not CellResult.of(event).passed
