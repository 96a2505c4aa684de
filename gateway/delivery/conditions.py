"""A destination's `when`."""

from collections.abc import Iterable
from functools import lru_cache

from gateway.base.errors import BadInput
from gateway.delivery.sender import Rejected
from gateway.intake.expressions import Expression
from gateway.store.events import CloudEvents, Event


@lru_cache(256)
def _compiled(text: str) -> Expression:
    return Expression(text, "when")


def is_wanted(events: CloudEvents, event: Event, when: str, earlier: Iterable[str] = ()) -> bool:
    """Whether `when` is empty or true, or one of those that held when the event was written.

    Raises `Rejected` if that cannot be told. Only today's can fail so: an earlier one may have been mended since.
    """
    value, fault = events.to_dict(event), None
    for text in {when, *earlier}:
        try:
            if not text or _compiled(text).holds(value):
                return True
        except BadInput as error:
            fault = str(error) if text == when else fault
    if fault:
        raise Rejected(fault, exact=True)
    return False
