"""Which of the plant's records move to files, and when each is idle."""

from gateway.history.record_mover import MoveRule
from gateway.plant.production import booking, quantities, workplace_states
from gateway.plant.production.workplace_states import Span
from gateway.store.transaction import View


def _has_happened(view: View, key: bytes, record: quantities.Booking | booking.CountedSerial, before_ms: int) -> bool:
    return record.time_ms < before_ms


def _has_ended(view: View, key: bytes, span: Span, before_ms: int) -> bool:
    return span.end_ms is not None and span.end_ms < before_ms


RULES = (
    MoveRule(quantities.BOOKINGS, _has_happened, quantities.EXPIRY),
    MoveRule(quantities.ROWS),
    MoveRule(quantities.SUMS),
    MoveRule(booking.COUNTED, _has_happened, booking.COUNTED_EXPIRY),
    MoveRule(workplace_states.SPANS, _has_ended, workplace_states.EXPIRY),
)
