"""Tells systemd when the gateway is ready, and feeds its watchdog. See sd_notify(3)."""

import os
import socket
from collections.abc import Mapping
from contextlib import suppress

from gateway.base.periodic import Periodic
from gateway.base.runtime import Runtime

_FEEDS_PER_TIMEOUT = 4


class Systemd:
    """Does nothing unless the environment names a socket."""

    def __init__(self, runtime: Runtime, environment: Mapping[str, str] = os.environ) -> None:
        self._runtime, self._environment = runtime, environment

    def ready(self) -> None:
        """The watchdog is fed from the reactor, so a gateway that hangs is restarted. That goes on during a stop."""
        self._send("READY=1")
        timeout_us, pid = self._environment.get("WATCHDOG_USEC", ""), self._environment.get("WATCHDOG_PID")
        if timeout_us.isdecimal() and int(timeout_us) and pid in (None, str(os.getpid())):
            interval_s = int(timeout_us) / 1e6 / _FEEDS_PER_TIMEOUT
            Periodic(self._runtime, interval_s, lambda: self._send("WATCHDOG=1")).startService()

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def _send(self, state: str) -> None:
        if address := self._environment.get("NOTIFY_SOCKET"):
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as link:
                link.sendto(state.encode(), "\0" + address[1:] if address.startswith("@") else address)
