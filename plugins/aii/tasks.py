"""Background tasks that continue after a reply, and are cancelled when the gateway stops."""

from collections.abc import Coroutine
from typing import Any

import txaio
from twisted.application.service import Service
from twisted.internet.defer import CancelledError, Deferred
from twisted.python.failure import Failure


class Tasks(Service):
    """Runs coroutines, logs their failures, and cancels them at a stop."""

    log = txaio.make_logger()

    def __init__(self) -> None:
        self._running: set[Deferred[Any]] = set()

    def start(self, work: Coroutine[Any, Any, object]) -> None:
        if not self.running:
            work.close()
            return
        task = Deferred.fromCoroutine(work)
        self._running.add(task)
        task.addErrback(self._failed).addBoth(lambda _: self._running.discard(task))

    def stopService(self) -> None:
        super().stopService()
        for task in list(self._running):
            task.cancel()

    def _failed(self, failure: Failure) -> None:
        if not failure.check(CancelledError):
            self.log.failure("Work for an AII machine failed", failure=failure)
