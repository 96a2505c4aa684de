"""What a plugin for a message broker offers to plugins that have topics and payloads of their own to send."""

from collections.abc import Sequence
from typing import Protocol


class Publisher(Protocol):
    """A connection to one broker. It is made when first needed, and made again after a failure."""

    async def publish(self, messages: Sequence[tuple[str, bytes]]) -> None:
        """Send topics and payloads in order. Return once all are confirmed, or raise `Unavailable` or `Rejected`."""

    async def close(self) -> None:
        """Release the connection."""
