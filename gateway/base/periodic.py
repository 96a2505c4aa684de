"""Runs a function at a fixed interval."""

from collections.abc import Callable

import txaio
from twisted.application.service import Service
from twisted.internet.defer import Deferred, maybeDeferred
from twisted.internet.task import LoopingCall
from twisted.python.failure import Failure

from gateway.base.errors import StoreUnavailable
from gateway.base.runtime import Runtime


class Periodic(Service):
    """Calls a plain or async function at an interval. Runs never overlap, and continue after a failure."""

    log = txaio.make_logger()

    def __init__(self, runtime: Runtime, interval_s: float, work: Callable[[], object]) -> None:
        self._interval_s = interval_s
        self._work = work
        self._loop = LoopingCall(self._round)
        self._loop.clock = runtime.reactor

    def startService(self) -> None:
        super().startService()
        self._loop.start(self._interval_s, now=False)

    def stopService(self) -> None:
        super().stopService()
        if self._loop.running:
            self._loop.stop()

    def _round(self) -> Deferred[object]:
        return maybeDeferred(self._work).addErrback(self._failed)

    def _failed(self, failure: Failure) -> None:
        if not failure.check(StoreUnavailable):  # the store reports its own trouble
            self.log.failure("Periodic work failed", failure=failure)
