"""The contract of a sender, its two exceptions, and the policy for retries."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from gateway.config.settings import DestinationSettings
from gateway.store.events import Event
from gateway.store.transaction import Transaction


class Unavailable(Exception):
    """The destination cannot take anything now. Everything is kept and retried, unless its policy limits the tries."""

    def __init__(self, reason: str, retry_after_s: float = 0, delivered: int = 0) -> None:
        super().__init__(reason)
        self.retry_after_s = retry_after_s
        self.delivered = delivered  # how many events at the front of the batch did arrive


class Rejected(Exception):
    """The destination is up, and refuses something in this batch."""

    def __init__(self, reason: str, delivered: int = 0, exact: bool = False) -> None:
        super().__init__(reason)
        self.delivered = delivered
        self.exact = exact  # whether it is known to be the very next event, which saves searching for it


class Sender(ABC):
    """Takes events to one destination. It is given one batch at a time, in order."""

    poll_s: float | None = None  # how often `poll` is called, if at all

    @abstractmethod
    async def send(self, events: Sequence[Event]) -> None:
        """Return once the destination has all of them, or raise `Unavailable` or `Rejected`. It may be cancelled."""

    async def poll(self) -> None:  # noqa: B027 - optional
        """Work that needs no event. It is called between batches, and may raise `Unavailable` or be cancelled."""

    def preview(self, event: Event) -> tuple[str, bytes] | None:
        """Where an event would go and as what, or None if nowhere. Empty bytes stand for its CloudEvent."""
        return "", b""

    def series(self, event: Event) -> str:
        """Events of one series never overtake each other: a dead letter holds back the later ones. "" is none."""
        return ""

    def adjust(self, policy: "DeliveryPolicy") -> "DeliveryPolicy":
        """Private: called with the policy from the settings, just before delivery starts."""
        return policy

    def parked(self, txn: Transaction, event: Event, reason: str) -> None:  # noqa: B027 - optional
        """Called in the transaction that makes an event a dead letter."""

    async def close(self) -> None:  # noqa: B027 - optional
        """Release connections. No batch is in flight, and none will follow."""


@dataclass(frozen=True)
class DeliveryPolicy:
    """Which events a destination gets, and what is done when it does not take them."""

    kind: str
    types: tuple[str, ...] = ("*",)
    when: str = ""  # the text of the expression, which the cursor keeps for the events written under it
    batch_size: int = 1000
    on_reject: Literal["park", "block"] = "park"
    on_full: Literal["refuse", "archive"] = "refuse"
    start: Literal["now", "oldest"] = "now"
    renamed_from: str = ""
    first_retry_s: float = 0.2
    max_retry_s: float = 10
    tries_when_rejected: int = 3
    tries_when_unavailable: int | None = None  # None is for ever
    max_backlog: int | None = None  # beyond it, the oldest events become dead letters
    max_dead_letters: int | None = None  # beyond it, the oldest are discarded

    @classmethod
    def of(cls, settings: DestinationSettings) -> "DeliveryPolicy":
        shared = ("kind", "types", "when", "batch_size", "on_reject", "on_full", "start", "renamed_from")
        return cls(**{name: getattr(settings, name) for name in shared})


class DeliveryState(NamedTuple):
    """How a destination is doing. Until its first attempt has ended, it neither has an error nor is delivering."""

    name: str
    backlog: int
    error: str
    is_delivering: bool
