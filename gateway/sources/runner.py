"""Keeps one source running: after any failure it is started again, with backoff."""

from contextlib import suppress
from functools import partial

import txaio
from twisted.internet.defer import CancelledError, Deferred

from gateway.base.backoff import Backoff, RetryTimer
from gateway.base.errors import StoreUnavailable
from gateway.delivery.sender import Unavailable
from gateway.plant.equipment import equipment
from gateway.sources.inbox import Inbox, Surroundings
from gateway.sources.source import Source

_BACKOFF = Backoff(0.25, 10, jitter=0.25)
_STEADY_S = 30  # a run that lasted this long was a success


class Runner:
    """A source with its inbox."""

    log = txaio.make_logger()

    def __init__(self, source: Source, inbox: Inbox, around: Surroundings) -> None:
        self.source, self.inbox, self.settings = source, inbox, inbox.settings
        self.retry = RetryTimer(around.runtime)
        self._around = around
        self._running: Deferred[None] | None = None
        self._stopping = False

    def start(self) -> None:
        if self.source.routes:
            self.inbox.connected = True
        else:  # so that a machine which has never been reached is listed, as offline
            self._around.store.apply_or_retry(partial(equipment.define, code=self.settings.name))
        self._running = Deferred.fromCoroutine(self._keep_running())

    async def stop(self) -> None:
        self._stopping = True
        running, self._running = self._running, None
        if running is not None:
            running.cancel()
            with suppress(CancelledError):
                await running

    async def _keep_running(self) -> None:
        runtime, inbox, failures = self._around.runtime, self.inbox, 0
        while not self._stopping:
            began, taken, before = runtime.monotonic(), inbox.messages, inbox.trouble
            try:
                await self._around.store.write(lambda txn: None)  # what an earlier run remembered is then on disk
                await self.source.run()
            except StoreUnavailable as error:
                inbox.set_blocked(str(error), 2 * _BACKOFF.max_s)
                taken = inbox.messages
            except Exception as error:
                if self._stopping:
                    return
                if not isinstance(error, Unavailable):
                    self.log.failure("The source {name} failed", name=self.settings.name)
                inbox.set_disconnected(str(error) if isinstance(error, Unavailable) else f"it failed: {error!r}")
            else:
                return
            if inbox.trouble != before:
                self.log.warn("Source {name}: {cause}", name=self.settings.name, cause=inbox.trouble)
            failures = 1 if runtime.monotonic() - began > _STEADY_S or inbox.messages > taken else failures + 1
            if not self._stopping:
                await self.retry.wait(_BACKOFF.delay_s(failures))
