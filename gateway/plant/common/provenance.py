"""What an event keeps of the device's message that caused it."""

from typing import Any, TypedDict, TypeVar, cast


class Provenance(TypedDict, total=False):
    """What the device's message adds. `extra` has the fields that its dialect does not define."""

    sent_at: str  # as the device wrote it
    session_id: str
    message_id: str
    id: str
    line: str
    employee: str
    operator: str
    out_of_order: str  # why the message was not expected at this point
    extra: dict[str, Any]  # the fields that the dialect does not define


P = TypeVar("P", bound=Provenance)


def with_warning(provenance: P, warning: str) -> P:
    """A copy with `warning` added to `out_of_order`, unless it is empty."""
    reasons = "; ".join(filter(None, (str(provenance.get("out_of_order", "")), warning)))
    return cast(P, {**provenance, "out_of_order": reasons} if reasons else {**provenance})
