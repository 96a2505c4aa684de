"""Message brokers by URL scheme, for a plugin that has topics and payloads of its own to send."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from gateway.base.errors import quoted


class BrokerMessage(NamedTuple):
    topic: str
    payload: bytes


class Publisher(ABC):
    """A connection to one broker. It is made when first needed, and made again after a failure."""

    @abstractmethod
    async def publish(self, messages: Sequence[BrokerMessage]) -> None:
        """Return once the broker has confirmed all, in order. Otherwise raise `Unwell` or `Rejected`, as a sender."""

    @abstractmethod
    async def close(self) -> None:
        """Release the connection."""


Opener = Callable[[str, str, str, float], Publisher]
"""Takes a URL, a user name, a password and a timeout in seconds."""


def offer_publisher(shared: dict[str, Any], scheme: str, opener: Opener) -> None:
    shared["publisher." + scheme] = opener


def open_publisher(
    shared: Mapping[str, Any], url: str, username: str = "", password: str = "", timeout_s: float = 30
) -> Publisher:
    """Nothing is connected yet. Raises `ValueError` for a URL that no plugin can serve."""
    scheme = urlsplit(url).scheme
    opener: Opener | None = shared.get("publisher." + scheme)
    if opener is None:
        raise ValueError(f"no plugin publishes to URLs with the scheme {quoted(scheme)}")
    return opener(url, username, password, timeout_s)
