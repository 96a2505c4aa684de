"""What twistd's process needs besides the gateway: a log that never blocks, systemd, and a plain exit."""

import atexit
import os
from collections.abc import Iterable
from typing import Any

from twisted.application.service import Service
from twisted.internet.defer import Deferred
from twisted.logger import ILogObserver, LogPublisher, globalLogBeginner

from gateway.base.runtime import Runtime
from gateway.logs.process_log import ProcessLog
from gateway.net.twisted_private import forget_exit_signal
from gateway.service.daemon import Daemon
from gateway.service.systemd import Systemd

_LAST_LINES_S = 2


class TwistdProcess(Service):
    """The service that twistd starts and stops."""

    def __init__(self, daemon: Daemon, reactor: Any) -> None:
        self._daemon, self._reactor, self._systemd = daemon, reactor, Systemd(Runtime(reactor))
        self._log: ProcessLog | None = None
        self._exit_code = 1
        # twistd chooses its log after it has built this service, and has no hook between that and the first line.
        vars(globalLogBeginner)["beginLoggingTo"] = self._begin_logging

    def privilegedStartService(self) -> None:
        if self._log:
            self._log.start()
        self._daemon.privilegedStartService()

    def startService(self) -> None:
        self._daemon.startService()
        super().startService()
        self._reactor.callWhenRunning(self._systemd.ready)

    def stopService(self) -> Deferred[None]:
        super().stopService()
        self._systemd.stopping()
        return self._daemon.stopService().addCallback(self._stopped_cleanly)

    def _stopped_cleanly(self, _: None) -> None:
        self._exit_code = 0
        forget_exit_signal(self._reactor)

    def _begin_logging(self, observers: Iterable[ILogObserver]) -> None:
        del vars(globalLogBeginner)["beginLoggingTo"]
        self._log = ProcessLog(LogPublisher(*observers))
        atexit.register(self._close_log, self._log)
        globalLogBeginner.beginLoggingTo([self._log])

    def _close_log(self, log: ProcessLog) -> None:
        if not log.drain(_LAST_LINES_S):
            os._exit(self._exit_code)  # Python's own exit would wait for ever to flush the same stream
