"""A response, and whether it means that the request was taken."""

from collections.abc import Mapping
from email.utils import parsedate_to_datetime
from typing import Any, NamedTuple

from gateway.delivery import reply_bodies
from gateway.delivery.reply_bodies import Fault
from gateway.delivery.sender import Rejected, Unavailable

REFUSING_STATUSES = (400, 409, 413, 422)


class HttpReply(NamedTuple):
    """A response, read to its end."""

    status: int
    headers: Mapping[str, str]  # with lower-case names
    body: bytes

    def check_delivery(self, now: float, refusing: tuple[int, ...] = REFUSING_STATUSES) -> None:
        """Raise `Rejected` or `Unavailable` unless the status says that the destination took the request."""
        if self.status in refusing:
            raise Rejected(self.summary())
        if not 200 <= self.status < 300:
            raise Unavailable(self.summary(), _retry_after_s(self.headers.get("retry-after", "").strip(), now))

    def check_body(self, sent: bytes = b"", refusing: tuple[int, ...] = REFUSING_STATUSES) -> None:
        """Raise `Rejected` or `Unavailable` if the body says that the request, whose body was `sent`, failed."""
        if fault := self.fault(sent):
            refused = fault.is_refusal or fault.status in refusing
            raise (Rejected if refused else Unavailable)(f"{self.summary()} ({fault.cause})")

    def fault(self, sent: bytes = b"") -> Fault | None:
        return reply_bodies.find_fault(self.body, sent)

    def value(self) -> Any:
        """The body as JSON, or else as text."""
        return reply_bodies.read_value(self.body)

    def summary(self) -> str:
        """The status and the start of the body, on one line."""
        return f"HTTP {self.status} {' '.join(reply_bodies.read_text(self.body)[:1500].split())}".rstrip()


def _retry_after_s(header: str, now: float) -> float:
    try:
        return float(header) if header.isdecimal() else parsedate_to_datetime(header).timestamp() - now
    except (ValueError, OverflowError):
        return 0
