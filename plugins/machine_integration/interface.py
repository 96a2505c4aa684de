"""One row of the catalogue of interfaces."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from gateway.plugin import Transaction, View
from plugins.machine_integration.messages import Request
from plugins.machine_integration.replies import Fields, Reply


class DecidedBy(Enum):
    """Whose decision a handler carries out."""

    GATEWAY = auto()  # there is no MOM
    GATEWAY_FOR_MOM = auto()  # ours, for a MOM that hears of it later
    MOM = auto()  # the MOM has said yes, so our own checks do not count


class Kind(Enum):
    """How a request is handled. `exchanges` has a class for each."""

    QUERY = auto()  # has `answer`; all the others have `write`
    RECORD = auto()  # deduplicated against the sender's recent records, and forwarded to a MOM
    STATE = auto()  # deduplicated against the last report on each of its `topics`, and forwarded
    LOGIN = auto()  # holds a password; a MOM is always asked
    HEARTBEAT = auto()  # relayed to a MOM, never queued


@dataclass(frozen=True)
class Interface:
    """One row of the catalogue. `answer`, `write` and `precheck` may raise a `Refusal`."""

    request: type[Request]
    kind: Kind
    summary: str
    reply: type[Reply] = Reply
    answer: Callable[[View, Any], Fields] | None = None
    write: Callable[[Transaction, Any, DecidedBy], Fields] | None = None
    topics: Callable[[Any], Iterable[str]] = lambda request: ()
    precheck: Callable[[Fields], None] | None = None  # sees the body before it is read as a request
    when_refused: Callable[[Transaction, Any, str], None] | None = None  # its writes outlive the refusal
    after_reply: Callable[[Transaction, Any, Fields], None] | None = None  # the reply does not wait for its writes

    @property
    def name(self) -> str:
        return self.request.__name__
