"""The one LMDB read transaction of the process.

LMDB reuses no page that a reader may still need, so a reader that is kept makes the file grow with every commit.
Views and scans therefore refer to this object and never to the transaction, which ends at the next commit.
Whatever is kept beyond that, such as a view in the traceback of an exception, reads the newer state.
"""

from collections.abc import Iterator
from typing import Any

import lmdb


class Snapshot:
    """Reads the latest commit. Use it from the reactor's thread only."""

    def __init__(self) -> None:
        self._txn: Any = None

    def renew(self, txn: "lmdb.Transaction[bytes]") -> None:
        """End the previous transaction, with all its cursors."""
        previous, self._txn = self._txn, txn
        self.get, self.stat, self.id = txn.get, txn.stat, txn.id()
        if previous is not None:
            previous.abort()

    def walk(self, low: bytes, high: bytes, reverse: bool = False, db: Any = None) -> Iterator[tuple[bytes, bytes]]:
        """The entries with `low <= key < high`. After a commit it goes on from the last key that it gave."""
        while True:
            txn = self._txn
            cursor = txn.cursor() if db is None else txn.cursor(db)
            found = cursor.set_range(high if reverse else low)
            if reverse:
                found = cursor.prev() if found else cursor.last()
            if not found:
                return
            for key, value in cursor.iterprev() if reverse else cursor.iternext():
                if not low <= key < high:
                    return
                yield key, value
                if txn is not self._txn:
                    break
            else:
                return
            low, high = (low, key) if reverse else (key + b"\0", high)
