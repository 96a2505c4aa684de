"""Backpressure: keeps a few peers from taking all of the reactor's time, or all of the memory."""

from collections import deque
from collections.abc import Callable

from gateway.base.errors import Refusal
from gateway.base.runtime import Runtime

_SLICES_PER_TURN = 4
SMALL_BYTES = 16 * 1024


class ReadScheduler:
    """The queue of connections with frames still to process. One reactor turn serves only a few slices."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._waiting: deque[Callable[[], object]] = deque()
        self._due = False

    def join(self, work: Callable[[], object]) -> None:
        self._waiting.append(work)
        self._schedule()

    def _schedule(self) -> None:
        if self._waiting and not self._due:
            self._due = True
            self._runtime.call_later(0, self._serve)

    def _serve(self) -> None:
        try:
            for _ in range(_SLICES_PER_TURN):
                if self._waiting:
                    self._waiting.popleft()()
        finally:
            self._due = False
            self._schedule()


class BufferBudgetExceeded(Refusal):
    """The large messages that are arriving take too much memory together."""

    status = 503
    code = "crowded"
    limit = "arriving_bytes"


class BufferBudget:
    """The memory in the large messages of one listener. A small message is never refused for lack of it."""

    def __init__(self, most_bytes: int, rule: str) -> None:
        self._most, self._rule = most_bytes, rule
        self._held: dict[object, int] = {}
        self._total = 0

    def hold(self, connection: object, size: int) -> None:
        """Note the size that a connection's message has reached, or raise `BufferBudgetExceeded`."""
        self.release(connection)
        if size > SMALL_BYTES:
            if self._total + size > self._most:
                raise BufferBudgetExceeded(
                    f"bytes in all messages that are arriving: over the limit of {self._most} ({self._rule}); "
                    "send it again in a moment"
                )
            self._held[connection] = size
            self._total += size

    def release(self, connection: object) -> None:
        self._total -= self._held.pop(connection, 0)
