"""Watches a folder by looking at it, since a share tells nobody of its changes."""

import os
import secrets
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from msgspec import structs

from gateway.plugin import (
    BadInput,
    Gateway,
    Inbox,
    ResultFile,
    Source,
    SourceMessage,
    Transaction,
    Unavailable,
    quoted,
    run_in_thread,
    yielding,
)
from plugins.folder import records
from plugins.folder.reading import Reading, message_of, shown
from plugins.folder.records import FILES, FileRecord
from plugins.folder.settings import FolderSettings
from plugins.folder.share import Content, Share, Stat

T = TypeVar("T")
SETTLED_S = 3  # some file systems keep times to 2 s, so a file is read once more when it has been still this long
FINAL_S = 60
_ACTIVE_FILES = 200  # the latest to change, which every look includes
_FILES_AT_ONCE = 100
_ROWS_AT_ONCE = 500
_DAY_S = 86_400
_FORGET_AFTER_DAYS = 90


@dataclass
class _Waiting:
    """A file that is to be read again even if it does not change."""

    changed: float  # when we saw it change; the share's own clock may be anything
    due: float = 0
    dropped: Counter[bytes] = field(default_factory=Counter)


class FolderSource(Source):
    """Takes each row of each file once. In a large folder, files that have long been still are looked at less often."""

    def __init__(self, gateway: Gateway, settings: FolderSettings, inbox: Inbox) -> None:
        self.address = f"{settings.path}/{settings.pattern}"
        self._gateway, self._runtime, self._settings, self._inbox = gateway, gateway.runtime, settings, inbox
        self._share = Share(gateway.runtime, settings)
        self._signatures: dict[str, int] = {}  # of the version that was last read
        self._active: dict[str, None] = {}
        self._waiting: dict[str, _Waiting] = {}
        self._faults: dict[str, str] = {}
        self._next_cleanup = gateway.runtime.monotonic() + _DAY_S

    async def sample(self, file: Path | None) -> list[SourceMessage]:
        if file is None:
            raise BadInput("name a file such as the machine writes")
        rows = ResultFile(file.read_bytes(), self._inbox.reads, self._settings.encoding).rows
        return [message_of(file.name, row) for row in rows]

    async def run(self) -> None:
        runtime, next_whole_look = self._runtime, 0.0
        try:
            if not self._signatures:
                self._signatures = await self._stored_signatures()
            while True:
                began, faults = runtime.monotonic(), dict[str, str]()
                whole = began >= next_whole_look
                due = {name for name, each in self._waiting.items() if each.due <= began}
                names, changed = await self._on_share(self._look, whole, due, faults)
                took_s = runtime.monotonic() - began
                next_whole_look = began + 20 * took_s if whole else next_whole_look
                for gone in (self._waiting.keys() | self._faults.keys()) - names:
                    self._waiting.pop(gone, None)
                    self._faults.pop(gone, None)
                while changed:
                    del changed[: await self._read(changed[:_FILES_AT_ONCE])]
                self._report(faults | self._faults)
                if names and began > self._next_cleanup:  # a share that is not mounted is an empty folder
                    await self._forget_missing(names)
                await runtime.sleep(max(self._settings.every_s, 0 if whole else min(4 * took_s, FINAL_S)))
        finally:
            self._share.close()

    async def _stored_signatures(self) -> dict[str, int]:
        found = yielding(self._runtime, FILES.scan(self._gateway.view(), self._settings.name))
        return {os.fsdecode(record.name): record.signature async for record in found}

    async def _on_share(self, function: Callable[..., T], *args: Any) -> T:
        """While the mount hangs the source is offline, and waits for it."""
        path, timeout_s = self._settings.path, self._settings.timeout_s
        late = f"{path} does not answer within {timeout_s:g} s; check the share"
        timer = self._runtime.call_later(timeout_s, self._inbox.set_disconnected, late)
        try:
            result = await self._share.call(function, *args)
        except OSError as error:
            raise Unavailable(f"{path} cannot be read: {error.strerror}") from None
        finally:
            if timer.active():
                timer.cancel()
        self._inbox.set_connected()
        return result

    def _look(self, whole: bool, due: set[str], faults: dict[str, str]) -> tuple[set[str], list[str]]:
        """On the share's thread: all names, and those that are to be read, oldest first."""
        names, signatures, changed = self._share.names(faults), self._signatures, []
        days = self._settings.max_age_days
        for name in names:
            if whole or name not in signatures or name in due or name in self._active:
                stat = self._share.stat(name)
                if days and stat and stat.size and self._runtime.now() - stat.modified_ns / 1e9 > days * _DAY_S:
                    signatures.setdefault(name, 0)  # each whole look asks again, in case the clock was wrong
                elif stat and (name in due or stat.signature != signatures.get(name)):
                    changed.append((stat.modified_ns, name))
        return names, [name for _, name in sorted(changed)]

    async def _read(self, names: list[str]) -> int:
        """Take the new rows of the first few files, and return how many files that were."""
        contents = await self._on_share(self._share.read, names)
        now, readings = self._runtime.monotonic(), list[Reading]()
        for content in contents:
            if content.stat and not content.fault:
                await self._follow_rename(content, content.stat)
        async for content in yielding(self._runtime, contents):
            if reading := await self._begin(content, now):
                readings.append(reading)
        rows = self._messages(readings, now)
        while some := await run_in_thread(self._runtime, lambda: list(islice(rows, _ROWS_AT_ONCE))):
            await self._inbox.take([each for each in some if each])
        await self._gateway.write(_finish, readings)
        for reading in readings:
            self._end(reading, now)
        return len(contents)

    def _messages(self, readings: list[Reading], now: float) -> Iterator[SourceMessage | None]:
        for reading in readings:
            still_s = now - self._waiting[reading.content.name].changed
            yield from reading.messages(self._inbox.reads, still_s >= SETTLED_S, still_s >= FINAL_S)

    async def _begin(self, content: Content, now: float) -> Reading | None:
        name, source = content.name, self._settings.name
        self._faults.pop(name, None)
        if content.fault:
            self._faults[name] = content.fault
        if content.stat is None:
            return None
        waiting = self._waiting.setdefault(name, _Waiting(now))
        if self._signatures.get(name) != content.stat.signature:
            waiting.changed = now
        if content.fault:
            self._signatures[name] = content.stat.signature
            del self._waiting[name]
            return None
        view, raw_name = self._gateway.view(), os.fsencode(name)
        record = FILES.get(view, records.key_of(source, raw_name)) or FileRecord(raw_name, secrets.randbits(62))
        chunks = [each async for each in yielding(self._runtime, records.row_chunks(view, source, record.number))]
        reading = Reading(self._settings, content, record, b"".join(chunks))
        reading.dropped = waiting.dropped.copy()
        return reading

    def _end(self, reading: Reading, now: float) -> None:
        name, stat = reading.content.name, reading.content.stat
        assert stat is not None
        waiting, self._signatures[name] = self._waiting[name], stat.signature
        waiting.dropped, still_s = reading.dropped, now - waiting.changed
        if reading.fault:
            self._faults[name] = reading.fault
        recent = abs(self._runtime.now() - stat.modified_ns / 1e9) < 2 * _DAY_S
        if still_s < SETTLED_S and (recent or reading.unfinished):
            waiting.due = waiting.changed + SETTLED_S
        elif still_s < FINAL_S and (reading.unfinished or reading.dropped):
            waiting.due = waiting.changed + FINAL_S
        else:
            del self._waiting[name]
        self._active.pop(name, None)
        self._active[name] = None
        if len(self._active) > _ACTIVE_FILES:
            del self._active[next(iter(self._active))]

    async def _follow_rename(self, content: Content, stat: Stat) -> None:
        """A file that was renamed, as at the end of a day, keeps what has been read of it.

        Inodes are used again, so it has to begin as it did. If its name may hold the serial, it must be unchanged.
        """
        source, name = self._settings.name, os.fsencode(content.name)
        earlier = records.with_inode(self._gateway.view(), source, stat.inode)
        if not earlier or earlier.name == name or not 0 < earlier.length <= len(content.raw):
            return
        if "$file" in self._settings.map and earlier.modified_ns != stat.modified_ns:
            return
        if await run_in_thread(self._runtime, records.content_digest, content.raw, earlier.length) == earlier.digest:
            old_name = os.fsdecode(earlier.name)
            there = await self._on_share(self._share.stat, old_name)
            if there is None or there.inode != stat.inode:
                await self._gateway.write(records.rename, source, earlier, name)
                self._signatures.pop(old_name, None)

    def _report(self, faults: dict[str, str]) -> None:
        texts = [f"{quoted(shown(name), 200)}: {fault}" for name, fault in islice(faults.items(), 3)]
        self._inbox.set_fault("; ".join(texts) + (f"; and {len(faults) - 3:,} more" if len(faults) > 3 else ""))

    async def _forget_missing(self, names: set[str]) -> None:
        """Once a day. A file that comes back within these days is not read again."""
        source, missing = self._settings.name, []
        self._next_cleanup = self._runtime.monotonic() + _DAY_S
        async for record in yielding(self._runtime, FILES.scan(self._gateway.view(), source)):
            if os.fsdecode(record.name) not in names:
                missing.append(record)
        async for name in yielding(self._runtime, list(self._signatures)):
            if name not in names:
                del self._signatures[name]
        for at in range(0, len(missing), _FILES_AT_ONCE):
            await self._gateway.write(_count_missing, source, missing[at : at + _FILES_AT_ONCE])


def _finish(txn: Transaction, readings: list[Reading]) -> None:
    for reading in readings:
        reading.finish(txn)


def _count_missing(txn: Transaction, source: str, missing: list[FileRecord]) -> None:
    for record in missing:
        if record.missing_days >= _FORGET_AFTER_DAYS:
            records.forget(txn, source, record)
        else:
            counted = structs.replace(record, signature=0, missing_days=record.missing_days + 1)
            FILES.put(txn, records.key_of(source, record.name), counted)
