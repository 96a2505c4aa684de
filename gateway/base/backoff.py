"""How long to wait before a retry, and the wait itself."""

import random
from dataclasses import dataclass

from twisted.internet.defer import CancelledError, Deferred

from gateway.base.runtime import Runtime


@dataclass(frozen=True)
class Backoff:
    """Exponential backoff from `first_s` up to `max_s`. `jitter` is the share by which a wait may be shorter."""

    first_s: float
    max_s: float
    factor: float = 2
    jitter: float = 0

    def delay_s(self, failures: int) -> float:
        """The wait after this many failures in a row. It is never under `first_s`."""
        delay_s = min(self.first_s * self.factor ** min(failures - 1, 20), self.max_s)
        return max(self.first_s, delay_s * random.uniform(1 - self.jitter, 1))


class RetryTimer:
    """A wait that ends early, without an error, when it is skipped or cancelled."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._sleeping: Deferred[None] | None = None

    async def wait(self, delay_s: float) -> None:
        self._sleeping = self._runtime.sleep(delay_s)
        await self._sleeping.addErrback(lambda failure: failure.trap(CancelledError))
        self._sleeping = None

    def skip(self) -> None:
        """End the present wait, if there is one."""
        if self._sleeping is not None:
            self._sleeping.cancel()
