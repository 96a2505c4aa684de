"""Quantities on their way into messages: summed over a cycle, and corrected afterwards.

A sum is stored with the booking that adds to it, and already has the identifier of its future message. Each
booking remembers that identifier, so that taking it back either lowers the sum or names the message.
"""

from collections.abc import Container
from itertools import islice, takewhile
from uuid import uuid4

from msgspec import Struct, structs

from gateway.plant.common.expiry import ExpiryQueue
from gateway.plant.common.ids import make_id, now_ms
from gateway.plant.production import shifts
from gateway.plugin import Table, Transaction, View
from plugins.erp.upload import reported_totals
from plugins.erp.upload.elements import Node, amount, optional
from plugins.erp.upload.outbox import MessageCause, Outbox, Outboxes
from plugins.erp.upload.reported_totals import DECIMALS

_ORPHAN_WAIT_MS = 60_000


class SumKey(Struct, frozen=True, array_like=True):
    """Quantities with one key may be added up."""

    operation_id: str
    workplace: str
    staff: str
    quality: str
    detail: str
    unit: str
    component: str = ""  # empty for what the operation makes


class _Sum(Struct):
    outbox: str
    heading: SumKey
    message: str
    due_ms: int
    last_ms: int = 0
    quantity: float = 0

    @property
    def key(self) -> tuple[str, str]:
        return _key(self.outbox, self.heading)


class _BookingMessage(Struct, array_like=True):
    booking: str
    outbox: str
    message: str
    time_ms: int


_SUMS = Table("erp.sums", _Sum)  # by operation, and a digest of outbox and heading
_BOOKING_MESSAGES = Table("erp.carriers", _BookingMessage)  # by booking, which is by age, and outbox


class Sums:
    """Adds bookings to open sums, and sends each sum when it is due."""

    def __init__(self, outboxes: Outboxes) -> None:
        self.due = ExpiryQueue("erp.sums", self._fell_due)
        self._outboxes = outboxes

    def add(self, txn: Transaction, outbox: Outbox, heading: SumKey, quantity: float, booking: str = "") -> None:
        cycle_ms, key = round(outbox.settings.cycle_at(heading.workplace) * 1000), _key(outbox.type, heading)
        total = _SUMS.get(txn, key)
        if total and total.due_ms <= now_ms(txn):  # it may belong to the shift before
            self._flush(txn, outbox, total)
            total = None
        if total is None:
            shift = shifts.shift_at(txn, heading.workplace, now_ms(txn))
            due_ms = min(now_ms(txn) + cycle_ms, shift.end_ms) if shift else now_ms(txn) + cycle_ms
            total = _Sum(outbox.type, heading, str(uuid4()), due_ms)
            if cycle_ms:
                self.due.add(txn, due_ms, " ".join(key))
        total.quantity, total.last_ms = round(total.quantity + quantity, DECIMALS), now_ms(txn)
        if booking:
            _BOOKING_MESSAGES.put(
                txn, (booking, outbox.type), _BookingMessage(booking, outbox.type, total.message, now_ms(txn))
            )
        if cycle_ms:
            _SUMS.put(txn, key, total)
        else:
            self._flush(txn, outbox, total)

    def take_back(self, txn: Transaction, outbox: Outbox, heading: SumKey, quantity: float, booking: str) -> bool:
        """`quantity` is negative. Return False if the booking never went into this outbox."""
        sent = _BOOKING_MESSAGES.get(txn, (booking, outbox.type))
        if sent is None:
            return False
        _BOOKING_MESSAGES.delete(txn, (booking, outbox.type))
        total = next((each for each in _SUMS.scan(txn, heading.operation_id) if each.message == sent.message), None)
        if total:
            total.quantity = round(total.quantity + quantity, DECIMALS)
            _SUMS.put(txn, total.key, total)
        else:
            report(txn, outbox, heading, quantity, now_ms(txn), corrects=sent.message)
        return True

    def flush(self, txn: Transaction, operation_id: str) -> None:
        """Send all that waits for an operation."""
        for total in sorted(_SUMS.scan(txn, operation_id), key=lambda each: each.last_ms):
            if outbox := self._outboxes.by_type(total.outbox):
                self._flush(txn, outbox, total)

    def flush_all(self, txn: Transaction, types: Container[str] | None = None) -> None:
        """Send every sum, or those of some outboxes."""
        for total in sorted(_SUMS.scan(txn), key=lambda each: each.last_ms):
            if (types is None or total.outbox in types) and (outbox := self._outboxes.by_type(total.outbox)):
                self._flush(txn, outbox, total)

    def stranded(self, view: View) -> list[str]:
        """Operations with a sum that is due more than a cycle from now, as after the clock was set back."""
        found: dict[str, None] = {}
        for total in _SUMS.scan(view):
            outbox = self._outboxes.by_type(total.outbox)
            if outbox and total.due_ms > now_ms(view) + round(outbox.settings.cycle_at(total.heading.workplace) * 1000):
                found[total.heading.operation_id] = None
        return list(found)

    def _fell_due(self, txn: Transaction, due_ms: int, name: str) -> None:
        total = _SUMS.get(txn, tuple(name.split()))
        if total and (outbox := self._outboxes.by_type(total.outbox)):
            self._flush(txn, outbox, total)
        elif total:  # its destination has left the settings, and may come back
            total.due_ms = now_ms(txn) + _ORPHAN_WAIT_MS
            self.due.add(txn, total.due_ms, name)
            _SUMS.put(txn, total.key, total)

    def _flush(self, txn: Transaction, outbox: Outbox, total: _Sum) -> None:
        if _SUMS.delete(txn, total.key):
            self.due.cancel(txn, total.due_ms, " ".join(total.key))
        if total.quantity:
            report(txn, outbox, total.heading, total.quantity, total.last_ms, total.message)


def report(
    txn: Transaction,
    outbox: Outbox,
    heading: SumKey,
    quantity: float,
    time_ms: int,
    id: str = "",
    corrects: str | None = None,
) -> None:
    """Queue one relative quantity, with the absolute one that it leads to."""
    reported, settings = reported_totals.read(txn, heading.operation_id), outbox.settings
    assert reported is not None
    reasons: list[Node | None] = []
    if heading.detail and settings.reports_reasons_at(heading.workplace):
        code = settings.reason_codes.get(heading.detail, "")
        reasons = [("QualityDetail", heading.detail), optional("ERPQualityDetail", code)]
    absolute = reported.add(outbox.type, f"{heading.quality} {heading.component}", quantity)
    amounts = [
        amount("RelativeQuantity", heading.quality, quantity, heading.unit, *reasons),
        amount("AbsoluteQuantity", heading.quality, absolute, heading.unit),
    ]
    if heading.component:
        content = "OperationComponent", [("ComponentNumber", heading.component), *amounts]
    else:
        content = "OperationQuantity", [("MaterialNumber", reported.subject.material), *amounts]
    outbox.report(txn, reported, MessageCause(heading.workplace, time_ms, heading.staff), content, id, corrects)


def delete_expired(txn: Transaction, before_ms: int, most: int) -> int:
    """Delete the oldest records of which message held a booking, and return how many went."""
    old_enough = takewhile(lambda each: txn.clock.is_before(each.time_ms, before_ms), _BOOKING_MESSAGES.scan(txn))
    expired = list(islice(old_enough, most))
    for old in expired:
        _BOOKING_MESSAGES.delete(txn, (old.booking, old.outbox))
    return len(expired)


def _key(outbox: str, heading: SumKey) -> tuple[str, str]:
    return heading.operation_id, make_id("sum", outbox, *structs.astuple(heading))
