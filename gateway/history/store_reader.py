"""Reading the store from a process other than the gateway's."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import lmdb

from gateway.base.clock import Clock
from gateway.base.runtime import Runtime
from gateway.config.settings import Settings
from gateway.store.environment import RECORDS
from gateway.store.snapshot import Snapshot
from gateway.store.transaction import View


class StoreReader:
    """An LMDB file, opened read-only. A copy that nobody writes to needs no `lock`."""

    def __init__(self, file: Path, settings: Settings, lock: bool = True) -> None:
        # A size of 0 takes over the writer's.
        self._env = lmdb.open(str(file.parent if lock else file), 0, lock, True, lock=lock, max_dbs=2)
        self._records = self._env.open_db(RECORDS, create=False)
        self._settings = settings

    @contextmanager
    def view(self) -> Iterator[View]:
        """Leave it soon: the gateway cannot reuse pages meanwhile."""
        with self._env.begin(self._records) as txn:
            snapshot = Snapshot()
            snapshot.renew(txn)
            yield View(snapshot, self._settings, Clock(Runtime(None)))

    def close(self) -> None:
        self._env.close()
