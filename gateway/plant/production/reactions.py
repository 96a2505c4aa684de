"""How production reacts to the plant's events: a result becomes a booking, and equipment moves its workplace's state.

Each function runs inside the transaction that published the event. `gateway.service.wiring` registers them.
"""

from gateway.plant.cycling.events import ChannelFinished
from gateway.plant.equipment.events import EquipmentDefined, EquipmentLink, EquipmentState, LinkLostInCrash
from gateway.plant.production import phases, quantities, unbooked_results, workplace_states, workplaces
from gateway.plant.production.events import OperationDeleted
from gateway.plant.staff.events import LoginEvent
from gateway.plant.tracking.events import CellResult, InspectionRecorded
from gateway.store.transaction import Transaction


def book_cell_result(txn: Transaction, result: CellResult | InspectionRecorded) -> None:
    """Book a pass as yield and a failure as scrap, if the result names an order."""
    if result.passed is not None:  # a plugin's dict may have none
        _book(txn, result.order, result.equipment, result.serial, bool(result.passed))


def book_finished_run(txn: Transaction, run: ChannelFinished) -> None:
    """Book a cycler's run that reached its end as yield."""
    _book(txn, run.order, run.equipment, run.barcode, True)


def place_equipment(txn: Transaction, defined: EquipmentDefined) -> None:
    """Put equipment at its workplace."""
    workplaces.place(txn, defined.equipment, defined.workplace)
    workplace_states.update_from_equipment(txn, defined.equipment)


def update_workplace_state(txn: Transaction, change: EquipmentState | EquipmentLink) -> None:
    """Work out the operating state of the equipment's workplace."""
    workplace_states.update_from_equipment(txn, change.equipment, after_crash=isinstance(change, LinkLostInCrash))


def update_staff(txn: Transaction, login: LoginEvent) -> None:
    """Record who works on the operations in progress at the workplace."""
    phases.update_staff(txn, login.workplace)


def clean_up_operation(txn: Transaction, deleted: OperationDeleted) -> None:
    """End a deleted operation's phase, and drop its totals if no booking needs them."""
    phases.store(txn, deleted.operation_id, None)
    quantities.delete_totals(txn, deleted.operation_id)


def _book(txn: Transaction, order: str | None, equipment: str, serial: str | None, passed: bool) -> None:
    if number := str(order or "").strip():
        unbooked_results.book_or_keep(txn, number, equipment, serial or "", passed)
