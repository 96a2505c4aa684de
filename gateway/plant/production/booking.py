"""Books what was made on the operation that it was made for.

A serial counts once for a step of an order, even if the step is split over several workplaces or gateways. A
booking is never changed: it is taken back by an event that names it, and another is made in its place.
"""

from collections.abc import Sequence
from typing import cast

from msgspec import Struct, field, structs

from gateway.base.errors import BadInput, NotFound, Refusal, quoted
from gateway.plant import history
from gateway.plant.common.expiry import ExpiryQueue
from gateway.plant.common.ids import make_id, next_id, now_ms
from gateway.plant.production import booking_reasons, orders, phases, quantities, workplaces
from gateway.plant.production.booking_reasons import BookingReason
from gateway.plant.production.events import OperationNames, OperationQuantity
from gateway.plant.production.operation_lookup import operation_for
from gateway.plant.production.order_records import Operation, Order, Phase
from gateway.plant.production.quantities import BOOKINGS, Booking
from gateway.plant.staff import logins
from gateway.store.table import Table
from gateway.store.transaction import Transaction

LARGEST_QUANTITY = 1e12
_LONGEST_TRAIL = 8


class ProductionResult(Struct, omit_defaults=True):
    """A verdict on one piece, as equipment reported it."""

    order: str
    workplace: str
    equipment: str
    serial: str
    passed: bool
    time_ms: int


class CountedSerial(Struct, omit_defaults=True):
    """How a serial counts at one step of an order."""

    id: str
    passed: bool
    time_ms: int  # of the latest verdict
    booking: Booking
    trail: list[Booking] = field(default_factory=list)  # those that it replaced, oldest first


COUNTED = Table("bookings.counted", CountedSerial)  # by id
COUNTED_EXPIRY = ExpiryQueue("bookings.counted", lambda txn, _, id: COUNTED.delete(txn, id))


def book_result(txn: Transaction, result: ProductionResult, late: bool = False) -> bool:
    """Book a result. Return False if it has no open operation. A `late` one never replaces a newer verdict."""
    operation = operation_for(txn, result.order, result.workplace)
    if operation is None:
        return False
    order = orders.require_order(txn, operation.order_id)
    detail = booking_reasons.BUILT_IN["YIELD" if result.passed else "SCRAP"]
    id = _counted_id(order, operation, result.serial)
    known = COUNTED.get(txn, id) if result.serial else None
    if known and (known.passed == result.passed or (late and known.time_ms > result.time_ms)):
        return True
    if known and orders.OPERATIONS.has(txn, known.booking.operation_id):
        if orders.progress(txn, known.booking.operation_id).phase == "CLOSED":
            return False
        booking = _replace(txn, known.booking, detail, 1, result.equipment, "")
    else:
        _start(txn, operation, result.workplace, "", result.equipment, ("INTERRUPTED",))
        booking = _draft(txn, order, operation, result.workplace, detail, 1)
        booking.time_ms, booking.serial, booking.equipment = result.time_ms, result.serial, result.equipment
        if (login := logins.LOGINS.get(txn, result.equipment)) and round(login.since * 1000) <= result.time_ms:
            booking.staff = login.staff
        if known:  # it was counted on a split that is no more
            _reverse(txn, known.booking, "")
            booking.replaces = known.booking.id
        _post(txn, booking)
    if result.serial:
        store_counted(
            txn, id, CountedSerial(id, result.passed, result.time_ms, booking, _trail(known) if known else [])
        )
    return True


def book(
    txn: Transaction, id: str, quantity: float, detail_code: str, workplace: str = "", staff: str = "", by: str = ""
) -> Booking:
    """Book a quantity by hand. Like a result, it starts an operation that has not begun."""
    if not 0 < quantity <= LARGEST_QUANTITY:
        raise BadInput(f"quantity: expected more than 0 and at most {LARGEST_QUANTITY:.0f}, got {quantity:g}")
    order, operation = _open_operation(txn, id)
    detail = booking_reasons.detail(txn, detail_code)
    workplace = workplace or orders.progress(txn, id).workplace or operation.workplace
    if workplace:
        workplaces.require(txn, workplace)
    _start(txn, operation, workplace, staff, by)
    booking = _draft(txn, order, operation, workplace, detail, quantity)
    booking.staff, booking.by = staff or booking.staff, by
    return _post(txn, booking)


def correct(txn: Transaction, id: str, quantity: float | None, detail_code: str = "", by: str = "") -> Booking | None:
    """Replace a booking by one of another quantity or detail. A quantity of 0 only takes it back."""
    old = BOOKINGS.get(txn, id)
    if old is None:
        raise NotFound(f"there is no booking {quoted(id)}; it may have been corrected already")
    order, operation = _open_operation(txn, old.operation_id)
    quantity = old.quantity if quantity is None else quantity
    if not 0 <= quantity <= LARGEST_QUANTITY:
        raise BadInput(f"quantity: expected 0 to {LARGEST_QUANTITY:.0f}, got {quantity:g}")
    if old.serial and quantity not in (0, 1):
        raise BadInput(f"quantity: serial {quoted(old.serial)} is one piece, so it counts as 1 or as 0")
    detail = booking_reasons.detail(txn, detail_code) if detail_code else BookingReason(old.detail, old.quality)
    if (quantity, detail.code, detail.quality) == (old.quantity, old.detail, old.quality):
        return old
    new = _replace(txn, old, detail, quantity, old.equipment, by) if quantity else None
    if new is None:
        _reverse(txn, old, by)
    if old.serial and (known := COUNTED.get(txn, _counted_id(order, operation, old.serial))):
        store_counted(txn, known.id, structs.replace(known, booking=new, trail=_trail(known)) if new else None)
    return new


def store_counted(txn: Transaction, id: str, counted: CountedSerial | None) -> None:
    """Record how a serial counts, without an event. Whoever replaced the bookings of its trail has reported that."""
    if known := COUNTED.get(txn, id):
        COUNTED_EXPIRY.cancel(txn, known.time_ms, id)
        COUNTED.delete(txn, id)
    if counted:
        COUNTED.put(txn, id, counted)
        COUNTED_EXPIRY.add(txn, counted.time_ms, id)
        for replaced in counted.trail:
            quantities.remove(txn, replaced.id)


def undo_conflicting(txn: Transaction, loser: CountedSerial, winner: CountedSerial | None = None) -> None:
    """Two gateways counted one serial while replication was interrupted: undo what the loser booked since.

    It acts once, and only on the gateway that made the booking. The winner is by default the one that is stored.
    """
    winner = winner or COUNTED.get(txn, loser.id)
    kept: Sequence[Booking] = [*winner.trail, winner.booking] if winner and winner != loser else []
    agreed = {booking.id for booking in kept}
    if loser.booking.id in agreed or not BOOKINGS.has(txn, loser.booking.id):
        return
    _reverse(txn, loser.booking, "")
    if shared := next((each for each in reversed(loser.trail) if each.id in agreed), None):
        restored = structs.replace(shared, id=next_id(txn), replaces=loser.booking.id)
        if kept[-1].id == shared.id:
            _post(txn, restored)
        else:  # both have taken it back
            _count_and_publish(txn, restored, None)


def _counted_id(order: Order, operation: Operation, serial: str) -> str:
    return make_id("counted", *order.erp_key.parts, order.number, operation.sequence, operation.number, serial)


def _trail(counted: CountedSerial) -> list[Booking]:
    return [*counted.trail, counted.booking][-_LONGEST_TRAIL:]


def _open_operation(txn: Transaction, id: str) -> tuple[Order, Operation]:
    operation = orders.require_operation(txn, id)
    order = orders.require_order(txn, operation.order_id)
    if orders.progress(txn, id).phase == "CLOSED":
        name = f"operation {quoted(operation.number)} of order {quoted(order.number)}"
        raise Refusal(f"{name} is CLOSED, so its quantities are final")
    return order, operation


def _start(
    txn: Transaction, operation: Operation, workplace: str, staff: str, by: str, also_from: tuple[Phase, ...] = ()
) -> None:
    progress = orders.progress(txn, operation.id)
    if progress.phase in ("RELEASED", "DISPATCHED", "SETUP", *also_from):
        phases.move(txn, operation.id, "PROCESSING", "" if progress.phase == "SETUP" else workplace, staff, by)


def _draft(
    txn: Transaction, order: Order, operation: Operation, workplace: str, detail: BookingReason, quantity: float
) -> Booking:
    return Booking(
        id=next_id(txn),
        operation_id=operation.id,
        workplace=workplace,
        quality=detail.quality,
        detail=detail.code,
        quantity=quantity,
        time_ms=now_ms(txn),
        names=cast(dict[str, str], orders.describe(order, operation)),
        earned_ms=quantity * operation.time_per_unit_ms,
        material=operation.material or order.material,
        unit=operation.unit or order.unit,
        staff=orders.progress(txn, operation.id).staff,
    )


def _replace(
    txn: Transaction, old: Booking, detail: BookingReason, quantity: float, equipment: str, by: str
) -> Booking:
    _reverse(txn, old, by)
    new = structs.replace(old, id=next_id(txn), replaces=old.id, equipment=equipment, by=by)
    new.quality, new.detail = detail.quality, detail.code
    new.quantity, new.earned_ms = quantity, old.earned_ms / old.quantity * quantity
    return _post(txn, new)


def _post(txn: Transaction, booking: Booking) -> Booking:
    booking.sequence = _count_and_publish(txn, booking, None)
    quantities.add(txn, booking)
    return booking


def _reverse(txn: Transaction, booking: Booking, by: str) -> None:
    own = quantities.remove(txn, booking.id)
    reversal = structs.replace(booking, id=next_id(txn), by=by, replaces="")
    _count_and_publish(txn, reversal, own or structs.replace(booking, sequence=0))


def _count_and_publish(txn: Transaction, booking: Booking, corrects: Booking | None) -> int:
    """Change the operation's totals, and return the sequence of the event that says so."""
    sign = -1 if corrects else 1
    quantities.count(txn, booking, sign)
    data = OperationQuantity(
        **cast(OperationNames, booking.names),
        booking=booking.id,
        workplace=booking.workplace,
        quality=booking.quality,
        detail=booking.detail,
        quantity=sign * booking.quantity,
        total=quantities.totals(txn, booking.operation_id).of(booking.quality),
        unit=booking.unit,
        serial=booking.serial,
        equipment=booking.equipment,
        staff=booking.staff,
        by=booking.by,
        corrects=corrects.id if corrects else None,
        corrects_sequence=(corrects.sequence or None) if corrects else None,
        replaces=booking.replaces or None,
    )
    return history.publish(txn, data.order, data, [("order", data.order), ("cell", booking.serial)]).sequence
