"""Shares the process's limit on open files among the listeners."""

import resource
from collections import Counter
from collections.abc import Collection
from contextlib import suppress

from gateway.base.errors import OverLimit


class OutOfDescriptors(OverLimit):
    """The limit of the process was reached before `limits.connections`."""

    def __init__(self, open_files: int) -> None:
        Exception.__init__(
            self, f"open connections: the process may open only {open_files} files; raise LimitNOFILE or ulimit -n"
        )
        self.limit = "open_files"


class DescriptorBudget:
    """Keeps some descriptors for files and destinations, and some for each listener. The rest go to whoever asks."""

    def __init__(self, open_files: int, listeners: Collection[str], connections: Counter[str]) -> None:
        own = min(max(open_files // 8, 64), open_files // 2, 1024)
        self.for_connections = open_files - own
        self.rejections = min(64, own // 4 // len(listeners))  # that each listener may keep open, to give the reason
        self._reserved = max(1, min(self.for_connections // 4 // len(listeners), 256))
        self._open_files, self._listeners, self._connections = open_files, listeners, connections

    def refusal(self, listener: str) -> OverLimit | None:
        """Why a listener may not take another connection, if it may not."""
        taken = sum(max(self._connections[each], self._reserved) for each in self._listeners)
        has_room = self._connections[listener] < self._reserved or taken < self.for_connections
        return None if has_room else OutOfDescriptors(self._open_files)


def descriptor_limit() -> int:
    soft, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    return 2**31 if soft == resource.RLIM_INFINITY else soft


def raise_descriptor_limit() -> None:
    """The usual soft limit of 1,024 open files is below `limits.connections`."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
