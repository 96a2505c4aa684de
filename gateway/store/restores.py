"""What a store knows of having been restored.

Between the backup and the restore, the gateway gave out numbers of which the backup knows nothing. So the
sequence jumps beyond them all, and every other counter that leaves the box goes on above `floor`.
"""

from msgspec import Struct

from gateway.store.journal import HEAD, Head
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View

_MARGIN = 10**9  # more events than a store writes between two backups
_LOWEST = 10**15  # for a clock that has been reset


class Restore(Struct):
    """The latest restore."""

    backup_sequence: int
    sequence: int  # new events follow this one
    announced: bool = False


LATEST = Table("restore", Restore)


def skip_ahead(txn: Transaction, replaced: Head | None) -> None:
    """Go on above the clock in microseconds, and, since that may be wrong, well above both stores."""
    head = HEAD.get(txn, ()) or Head()
    known = max(head.sequence, replaced.sequence if replaced else 0, _LOWEST)
    sequence = max(known + _MARGIN, int(txn.now * 1e6))
    HEAD.put(txn, (), Head(sequence, head.offset))
    LATEST.put(txn, (), Restore(head.sequence, sequence))


def floor(view: View) -> int:
    """A number that no counter had reached before the latest restore, or 0. It rises by 1,000 a second."""
    restore = LATEST.get(view, ())
    return restore.sequence // 1000 if restore else 0
