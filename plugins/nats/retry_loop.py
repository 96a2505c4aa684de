"""Work that is begun again whenever the server or the store lets it down."""

from collections.abc import Awaitable, Callable

import txaio
from twisted.internet.defer import CancelledError, Deferred

from gateway.base.errors import StoreUnavailable
from gateway.base.runtime import Runtime
from gateway.delivery.sender import Unavailable

_FIRST_RETRY_S, _LAST_RETRY_S = 0.1, 2.0


class RetryLoop:
    """Runs `work(recovered)` again and again. The work calls `recovered()` to say that its last trouble is over."""

    log = txaio.make_logger()

    def __init__(self, runtime: Runtime, work: Callable[[Callable[[], None]], Awaitable[None]]) -> None:
        self.trouble: str | None = None
        self._runtime, self._work = runtime, work
        self._delay_s = _FIRST_RETRY_S
        self._running: Deferred[None] | None = None
        self._resting: Deferred[None] | None = None

    def start(self) -> None:
        self._running = Deferred.fromCoroutine(self._run())

    def stop(self) -> None:
        running, self._running = self._running, None
        if running:
            running.cancel()

    def retry_now(self) -> None:
        if self._resting:
            self._resting.cancel()

    def _recovered(self) -> None:
        self.trouble, self._delay_s = None, _FIRST_RETRY_S

    async def _run(self) -> None:
        while True:
            try:
                await self._work(self._recovered)
            except CancelledError:
                return
            except Exception as error:
                if not isinstance(error, Unavailable | StoreUnavailable) and self.trouble != str(error):
                    self.log.failure("Sharing with the site failed")
                self.trouble, self._delay_s = str(error), min(self._delay_s * 2, _LAST_RETRY_S)
            self._resting = self._runtime.sleep(self._delay_s)
            await self._resting.addErrback(lambda failure: failure.trap(CancelledError))
            self._resting = None
            if self._running is None:
                return
