"""What the gateway knows of one interface."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from gateway.plugin import Transaction, View
from plugins.machine_integration.messages import Request
from plugins.machine_integration.replies import Fields, Reply


class DecidedBy(Enum):
    """Whose verdict a handler carries out."""

    GATEWAY = auto()  # there is no MOM
    GATEWAY_FOR_MOM = auto()  # ours, for a MOM that hears of it later
    MOM = auto()  # the MOM has said yes, so our own checks do not count


@dataclass(frozen=True)
class Interface:
    """One of `answer` and `write` is given. Both may raise a `Refusal`."""

    request: type[Request]
    summary: str
    reply: type[Reply] = Reply
    answer: Callable[[View, Any], Fields] | None = None
    write: Callable[[Transaction, Any, DecidedBy], Fields] | None = None
    topics: Callable[[Any], Iterable[str]] | None = None  # for a report of states: what it speaks about
    when_refused: Callable[[Transaction, Any, str], None] | None = None

    @property
    def name(self) -> str:
        return self.request.__name__
