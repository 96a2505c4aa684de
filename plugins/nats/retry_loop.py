"""A retry loop with backoff."""

from collections.abc import Awaitable, Callable

import txaio
from twisted.internet.defer import CancelledError, Deferred

from gateway.base.backoff import Backoff, RetryTimer
from gateway.plugin import Runtime, StoreUnavailable, Unavailable

_BACKOFF = Backoff(0.1, 2.0)


class RetryLoop:
    """Runs `work(recovered)` again whenever it ends or fails. The work calls `recovered()` to reset the backoff."""

    log = txaio.make_logger()

    def __init__(self, runtime: Runtime, work: Callable[[Callable[[], None]], Awaitable[None]]) -> None:
        self.trouble: str | None = None
        self._work = work
        self._failures = 0
        self._running: Deferred[None] | None = None
        self._timer = RetryTimer(runtime)

    def start(self) -> None:
        self._running = Deferred.fromCoroutine(self._run())

    def stop(self) -> None:
        running, self._running = self._running, None
        if running:
            running.cancel()

    def retry_now(self) -> None:
        self._timer.skip()

    def _recovered(self) -> None:
        self.trouble = None
        self._failures = 0

    async def _run(self) -> None:
        while True:
            try:
                await self._work(self._recovered)
            except CancelledError:
                return
            except Exception as error:
                if not isinstance(error, Unavailable | StoreUnavailable) and self.trouble != str(error):
                    self.log.failure("Sharing with the site failed")
                self.trouble = str(error)
                self._failures += 1
            await self._timer.wait(_BACKOFF.delay_s(self._failures + 1))
            if self._running is None:
                return
