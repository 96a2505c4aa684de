"""Who is logged in at each piece of equipment: one person at a time, who need not be on the staff list."""

from collections.abc import Iterator

from msgspec import Struct

from gateway.plant.equipment import equipment
from gateway.plant.staff.events import StaffLoggedIn, StaffLoggedOut
from gateway.plant.staff.staff import Member
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View


class Login(Struct):
    """A person's login at one piece of equipment."""

    equipment: str
    workplace: str  # as it was at the login
    staff: str
    since: float


LOGINS = Table("logins", Login)  # by equipment
_AT_WORKPLACE = Table("logins.workplace", Login)  # by workplace and equipment


def at_workplace(view: View, workplace: str) -> Iterator[Login]:
    return _AT_WORKPLACE.scan(view, workplace)


def log_in(txn: Transaction, code: str, number: str) -> None:
    """Whoever else was logged in at this equipment is logged out first."""
    current = LOGINS.get(txn, code)
    if current and current.staff == number:
        return
    log_out(txn, code)
    login = Login(code, equipment.require(txn, code).workplace, number, txn.clock.stamp())
    LOGINS.put(txn, code, login)
    _AT_WORKPLACE.put(txn, (login.workplace, code), login)
    txn.publish(number, StaffLoggedIn(number, Member(number).id, code, login.workplace))


def log_out(txn: Transaction, code: str) -> None:
    if login := LOGINS.get(txn, code):
        LOGINS.delete(txn, code)
        _AT_WORKPLACE.delete(txn, (login.workplace, code))
        duration_s = txn.clock.elapsed_s(login.since)
        txn.publish(login.staff, StaffLoggedOut(login.staff, Member(login.staff).id, code, login.workplace, duration_s))
