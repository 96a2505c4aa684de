"""Passes each result to `booking`. One that has no operation yet is kept here, and retried once there is one."""

from itertools import islice

from msgspec import Struct, structs

from gateway.plant.common.ids import make_id, next_id, now_ms, unpadded
from gateway.plant.common.index import Facet, Index, IndexEntry, Position
from gateway.plant.equipment import alarms
from gateway.plant.equipment.equipment import EQUIPMENT
from gateway.plant.production import booking
from gateway.plant.production.booking import ProductionResult
from gateway.plant.production.events import ResultGivenUp
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View

ALARM = "results-given-up"
_STEP = 50


class _Retry(Struct, array_like=True):
    order: str  # empty for all orders
    after: Position | None = None


WAITING = Table("results.waiting", ProductionResult)  # by id
WAITING_INDEX = Index("results.waiting")  # sorted by the time of the result; facet: order
_RETRIES = Table("results.rounds", _Retry)  # by order: the results that are worth another try


def book_or_keep(txn: Transaction, order: str, equipment: str, serial: str, passed: bool) -> None:
    """Book a result, or keep it for a retry. Of one serial at one workplace, the last verdict is kept."""
    device = EQUIPMENT.get(txn, equipment)
    result = ProductionResult(order, device.workplace if device else equipment, equipment, serial, passed, now_ms(txn))
    id = make_id("result", unpadded(order), result.workplace, serial or next_id(txn))
    if booking.book_result(txn, result):
        discard(txn, id)
        return
    WAITING.put(txn, id, result)
    WAITING_INDEX.put(txn, IndexEntry(result.time_ms, id, 0, 0), {"order": unpadded(order)})
    most = txn.settings.limits.waiting_results
    if (excess := WAITING_INDEX.count(txn) - most) > 0:
        for entry in list(islice(WAITING_INDEX.walk(txn), min(excess, _STEP))):
            give_up(txn, entry.id, txn.settings.gateway_id)
        text = f"more than {most} results wait for their orders, so the oldest give way (limits.waiting_results)"
        alarms.set_alarm(txn, txn.settings.gateway_id, ALARM, text)


def facet(order: str) -> Facet:
    """The list of one order's results, or with an empty number that of all."""
    return ("order", unpadded(order)) if order else ("", "")


def discard(txn: Transaction, id: str) -> bool:
    """Return whether such a result was waiting."""
    if not WAITING.delete(txn, id):
        return False
    WAITING_INDEX.delete(txn, id)
    if WAITING_INDEX.count(txn) <= txn.settings.limits.waiting_results // 2:
        alarms.clear_alarm(txn, txn.settings.gateway_id, ALARM)
    return True


def give_up(txn: Transaction, id: str, by: str) -> bool:
    """Discard a result that will never be booked, and say so. Return whether it was waiting."""
    result = WAITING.get(txn, id)
    if result:
        discard(txn, id)
        txn.publish(result.order, ResultGivenUp(result.order, result.equipment, result.serial, result.passed, by))
    return result is not None


def schedule_retry(txn: Transaction, order: str = "") -> bool:
    """Have `book_batch` try the results of an order, or all, again. Return whether there are any."""
    if not WAITING_INDEX.count(txn, facet(order)):
        return False
    _RETRIES.put(txn, unpadded(order), _Retry(unpadded(order)))
    return True


def any_due(view: View) -> bool:
    return _RETRIES.first(view) is not None


def book_batch(txn: Transaction) -> bool:
    """Try a few of the results that are due, oldest first. Return whether more are."""
    left = _STEP
    while left > 0 and (due := _RETRIES.first(txn)):
        entries = list(islice(WAITING_INDEX.walk(txn, facet(due.order), due.after), left))
        if len(entries) < left:
            _RETRIES.delete(txn, due.order)
        else:
            _RETRIES.put(txn, due.order, _Retry(due.order, entries[-1].position))
        for entry in entries:
            if (result := WAITING.get(txn, entry.id)) and _book(txn, result):
                discard(txn, entry.id)
        left -= max(len(entries), 1)
    return any_due(txn)


def _book(txn: Transaction, result: ProductionResult) -> bool:
    """What stood in the way may have been the equipment's workplace, so the present one counts too."""
    if booking.book_result(txn, result, late=True):
        return True
    device = EQUIPMENT.get(txn, result.equipment)
    if device is None or device.workplace == result.workplace:
        return False
    return booking.book_result(txn, structs.replace(result, workplace=device.workplace), late=True)
