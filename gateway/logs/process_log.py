"""The process's own log, which never holds up the reactor.

Its sink may be a pipe that nobody reads, or a journald that hangs. So events wait in a bounded queue for a thread,
and what does not fit, or repeats too often, is left out and counted.
"""

import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from twisted.logger import ILogObserver, LogLevel, formatEvent
from zope.interface import implementer

LogEvent = dict[str, Any]

_MOST_WAITING = 1000
_WINDOW_S = 60
_MOST_ALIKE, _MOST_IN_ALL = 60, 600  # in one window


@implementer(ILogObserver)
class ProcessLog:
    """Passes events on to another observer, from a thread. Any thread may call it."""

    def __init__(self, sink: Callable[[Any], object], monotonic: Callable[[], float] = time.monotonic) -> None:
        self._sink, self._monotonic = sink, monotonic
        self._changed = threading.Condition()
        self._waiting: deque[LogEvent] = deque()  # the first stays until it has been written
        self._passed: Counter[tuple[str, str]] = Counter()  # in this window, by namespace and format
        self._left_out = 0
        self._example: LogEvent = {}
        self._window_ends_s = monotonic() + _WINDOW_S
        self._thread = threading.Thread(target=self._run, name="process-log", daemon=True)

    def __call__(self, event: LogEvent) -> None:
        kind = (str(event.get("log_namespace")), str(event.get("log_format")))
        with self._changed:
            self._end_window_if_due()
            too_many = self._passed[kind] >= _MOST_ALIKE or self._passed.total() >= _MOST_IN_ALL
            if too_many or len(self._waiting) >= _MOST_WAITING:
                self._left_out += 1
                self._example = event
            else:
                self._passed[kind] += 1
                self._waiting.append(dict(event))
                self._changed.notify_all()

    def start(self) -> None:
        """Begin to write. A thread does not survive a fork, so call this once twistd has gone into the background."""
        if self._thread.ident is None:
            self._thread.start()

    def drain(self, timeout_s: float) -> bool:
        """Wait until all has been written, and return whether it has."""
        self.start()
        with self._changed:
            self._report_left_out()
            return self._changed.wait_for(lambda: not self._waiting, timeout_s)

    def _end_window_if_due(self) -> None:
        if self._monotonic() >= self._window_ends_s:
            self._window_ends_s = self._monotonic() + _WINDOW_S
            self._passed.clear()
            if len(self._waiting) < _MOST_WAITING:
                self._report_left_out()

    def _report_left_out(self) -> None:
        if self._left_out:
            self._waiting.append(
                {
                    "log_time": time.time(),
                    "log_level": LogLevel.warn,
                    "log_namespace": __name__,
                    "log_format": "Left out {count} lines, which came too fast. The last was: {last}",
                    "count": self._left_out,
                    "last": formatEvent(self._example),
                }
            )
            self._left_out, self._example = 0, {}
            self._changed.notify_all()

    def _run(self) -> None:
        while True:
            with self._changed:
                while not self._changed.wait_for(lambda: self._waiting, _WINDOW_S):
                    self._end_window_if_due()
                event = self._waiting[0]
            with suppress(Exception):  # a closed pipe or a full disk, and nowhere else to say so
                self._sink(event)
            with self._changed:
                self._waiting.popleft()
                self._changed.notify_all()
