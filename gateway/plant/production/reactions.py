"""How production reacts to the plant's events: equipment moves its workplace's state, and staff join its operations.

Each function runs inside the transaction that published the event. `gateway.service.wiring` registers them.
"""

from gateway.plant.equipment.events import EquipmentDefined, EquipmentLink, EquipmentState, LinkLostInCrash
from gateway.plant.production import phases, quantities, workplace_states, workplaces
from gateway.plant.production.events import OperationDeleted
from gateway.plant.staff.events import LoginEvent
from gateway.store.transaction import Transaction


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
