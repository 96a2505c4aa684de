"""All access to the folder. Any call can hang with its mount, so each share has a thread that nobody waits for."""

import fnmatch
import os
import re
import threading
from collections.abc import Callable, Iterator
from functools import partial
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

from twisted.internet.defer import Deferred
from twisted.python.failure import Failure

from gateway.plugin import Runtime
from plugins.folder.settings import FolderSettings

T = TypeVar("T")
MOST_FILE_BYTES = 64 * 2**20
_BATCH_BYTES = 4 * 2**20
_DEEPEST = 16


class Stat(NamedTuple):
    """What tells that a file has changed, and which file it is."""

    size: int
    modified_ns: int
    changed_ns: int
    inode: int

    @classmethod
    def of(cls, found: os.stat_result) -> "Stat":
        return cls(found.st_size, found.st_mtime_ns, found.st_ctime_ns, found.st_ino % 2**63)

    @property
    def signature(self) -> int:
        return (self.size * 1_000_003 + self.modified_ns * 31 + self.changed_ns) % 2**60 + 1


class Content(NamedTuple):
    """A file as it was read. `fault` says why it could not be."""

    name: str
    stat: Stat | None
    raw: bytes = b""
    fault: str = ""


class Share:
    """The files under one path. Names are relative to it, with slashes. Only `call` may be used on the reactor."""

    def __init__(self, runtime: Runtime, settings: FolderSettings) -> None:
        self._runtime, self._path = runtime, str(settings.path)
        self._levels = [
            None if each == "**" else re.compile(fnmatch.translate(each), re.IGNORECASE) for each in settings.levels
        ]
        self._jobs: SimpleQueue[Callable[[], None] | None] | None = None

    def call(self, function: Callable[..., T], *args: Any) -> Deferred[T]:
        """Run a function on the share's thread. Cancelling gives up the wait, not the work."""
        result: Deferred[T] = Deferred(lambda _: None)

        def job() -> None:
            outcome: Any
            try:
                outcome = function(*args)
            except Exception:
                outcome = Failure()
            self._runtime.reactor.callFromThread(lambda: None if result.called else result.callback(outcome))

        if self._jobs is None:
            self._jobs = SimpleQueue()
            threading.Thread(target=partial(_work, self._jobs), name="folder", daemon=True).start()
        self._jobs.put(job)
        return result

    def close(self) -> None:
        if self._jobs is not None:
            self._jobs.put(None)
            self._jobs = None

    def names(self, faults: dict[str, str]) -> set[str]:
        """The files that fit the pattern. Raises `OSError` for the folder itself; others go into `faults`."""
        return set(self._walk("", 0, faults))

    def stat(self, name: str) -> Stat | None:
        """None if it has gone. A file that is there and cannot be looked at has zeros."""
        try:
            return Stat.of(os.stat(f"{self._path}/{name}"))
        except FileNotFoundError:
            return None
        except OSError:
            return Stat(0, 0, 0, 0)

    def read(self, names: list[str]) -> list[Content]:
        """The first few of these files, and at least one."""
        contents, size = [], 0
        for name in names:
            contents.append(self._read(name))
            if (size := size + len(contents[-1].raw)) > _BATCH_BYTES:
                break
        return contents

    def _read(self, name: str) -> Content:
        try:
            with open(f"{self._path}/{name}", "rb") as file:
                stat = Stat.of(os.fstat(file.fileno()))
                if stat.size > MOST_FILE_BYTES:
                    return Content(name, stat, fault=f"it is larger than {MOST_FILE_BYTES >> 20} MiB; split it")
                return Content(name, stat, file.read(stat.size))
        except FileNotFoundError:
            return Content(name, None)
        except OSError as error:  # Windows locks a file while it writes
            return Content(name, None, fault=f"it cannot be read: {error.strerror}")

    def _walk(self, folder: str, level: int, faults: dict[str, str]) -> Iterator[str]:
        pattern, last, inner = self._levels[level], level == len(self._levels) - 1, []
        try:
            with os.scandir(f"{self._path}/{folder}") as entries:
                for entry in entries:
                    name = entry.name
                    if name.startswith((".", "~$")) or (pattern and not pattern.match(name)):
                        continue  # hidden files, and those by which Excel locks one
                    if last and entry.is_file():
                        yield folder + name
                    elif not last and entry.is_dir(follow_symlinks=pattern is not None):
                        inner.append(f"{folder}{name}/")
        except OSError as error:
            if not folder:
                raise
            if not isinstance(error, FileNotFoundError):
                faults[folder] = f"it cannot be read: {error.strerror}"
            return
        if pattern is None:
            yield from self._walk(folder, level + 1, faults)
        for each in inner if folder.count("/") < _DEEPEST else ():
            yield from self._walk(each, level + (pattern is not None), faults)


def _work(jobs: SimpleQueue[Callable[[], None] | None]) -> None:
    for job in iter(jobs.get, None):
        job()
