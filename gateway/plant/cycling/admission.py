"""Whether a cell may be started on a channel."""

from gateway.base.errors import Refusal, quoted
from gateway.plant.cycling import channels
from gateway.plant.cycling.runs import Run
from gateway.plant.tracking.admission import check_cell
from gateway.store.transaction import Transaction, View


def check_start(txn: Transaction, code: str, number: int, run: Run, force: bool) -> list[str]:
    """Raise `Refusal`, or return the warnings for a START that may go out."""
    admission = check_cell(txn, run.barcode, code, run.process, run.order, "tpt")
    if not admission.ok and not force:
        raise Refusal(admission.reason)
    return admission.warnings + _elsewhere(txn, code, number, run.barcode)


def note_correction(txn: Transaction, code: str, number: int, run: Run, by: str) -> list[str]:
    return _elsewhere(txn, code, number, run.barcode)


def _elsewhere(view: View, code: str, number: int, barcode: str) -> list[str]:
    return [
        f"cell {quoted(barcode)} is running on {channels.label(place[1])} of {quoted(place[0])}"
        for place in channels.testing(view, barcode)
        if place != (code, number)
    ]
