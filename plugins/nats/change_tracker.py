"""Which records have changed here, and what becomes of those that come from the bucket. There is no I/O here.

The bucket has one entry for each record, and a gateway replaces an entry only by naming the revision that it
has seen. So the server puts all changes to a record in one order. A record that has not changed here simply
follows the bucket. One that has is merged with whatever got there first, and then sent. All therefore end
with what the bucket holds.
"""

import secrets
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec

from gateway.plugin import Transaction, View
from gateway.store.encoding import pack
from plugins.nats import conflicts, exclusion
from plugins.nats.catalogue import CATALOGUE, ReplicatedTable
from plugins.nats.merge import merge
from plugins.nats.records import KNOWN, LAST_NUMBER, UNSENT, BucketValue, Item, Known, Unsent, known, progress

_MOST_WRITERS = 8
_decode_entry = msgspec.msgpack.Decoder(BucketValue).decode


class Unreadable(Exception):
    """An entry of the bucket is no record that this release knows."""


class ChangeTracker:
    """Queues local changes for the bucket, and merges the bucket's into the store."""

    def __init__(self) -> None:
        self._writer = secrets.randbits(63)
        self._adopting = False
        self._flying: dict[int, bytes | None] = {}  # by number: the records of the latest write

    def watch(self, data_dir: Path) -> None:
        for shared in CATALOGUE.values():
            shared.packed.watch(data_dir, partial(self._changing, shared))

    def outgoing(self, view: View, most: int, most_bytes: int) -> list[Item]:
        """The oldest changes."""
        items: list[Item] = []
        self._flying.clear()
        for unsent in islice(UNSENT.scan(view), most):
            seen, record = known(view, unsent.table, unsent.key), CATALOGUE[unsent.table].packed.get(view, unsent.key)
            others = [each for each in seen.writers.items() if each[0] != unsent.writer][1 - _MOST_WRITERS :]
            writers = dict([*others, (unsent.writer, unsent.number)])
            version = max(1, seen.version + (record != unsent.base))
            payload = pack(BucketValue(record, version, view.settings.gateway_id, writers, unsent.overruled))
            items.append(Item(unsent.table, unsent.key, seen.revision, payload))
            self._flying[unsent.number] = record
            if (most_bytes := most_bytes - len(payload)) <= 0:
                break
        return items

    def absorb(self, txn: Transaction, item: Item) -> None:
        """Take in an entry of the bucket, which may be our own. Raises `Unreadable` before it writes anything."""
        seen = known(txn, item.table, item.key)
        if item.revision <= seen.revision:
            return
        shared, entry, theirs = _read(item)
        ours, unsent = shared.read(txn, item.key), UNSENT.get(txn, seen.unsent)
        kept, clashes = self._decide(shared, seen, unsent, entry, ours, theirs)
        self._adopting = True  # what is written now is another gateway's change, and is not sent on
        try:
            if (rule := shared.exclusive) and (taken := exclusion.make_room(txn, shared, rule, item, ours, kept)):
                kept, clashes = rule.without(kept, taken), sorted({rule.field, *(clashes or ())})
            if kept != ours:
                shared.store(txn, item.key, ours, kept)
        finally:
            self._adopting = False
        if clashes and shared.withdraw and ours is not None and kept != ours:
            shared.withdraw(txn, ours)
        overruled = unsent.overruled if unsent else ""
        if clashes is not None and not shared.quiet:
            overruled = entry.gateway
            conflicts.report(txn, shared, item.key, entry.gateway, clashes, ours, theirs, kept)
        elif entry.overruled == txn.settings.gateway_id != entry.gateway and seen.revision:
            conflicts.alarm(txn, shared, shared.name(item.key, ours), entry.gateway)
        if entry.gateway == txn.settings.gateway_id and entry.overruled == overruled:
            overruled = ""  # it has been told
        seen.revision, seen.version, seen.writers = item.revision, max(seen.version, entry.version), entry.writers
        if kept == theirs:
            self._settle(txn, item.table, item.key, seen)
        else:
            writer = unsent.writer if unsent else self._writer
            self._queue(txn, seen, Unsent(0, item.table, item.key, entry.record, writer, overruled))

    def offer(self, txn: Transaction, shared: ReplicatedTable, key: bytes) -> None:
        """Queue a record as it is. It gives way to any entry that gets there first."""
        seen = known(txn, shared.table.name, key)
        if not seen.unsent:
            self._queue(txn, seen, Unsent(0, shared.table.name, key, shared.packed.get(txn, key), self._writer))

    def refused(self, txn: Transaction, item: Item, found: int) -> None:
        """The key was at another revision. Reading brings that one, unless it was unreadable or has been purged."""
        seen = known(txn, item.table, item.key)
        if seen.revision == item.revision and (found < seen.revision or found <= progress(txn).position):
            seen.revision = found
            KNOWN.put(txn, (item.table, item.key), seen)

    def give_up(self, txn: Transaction, item: Item) -> None:
        """A record that the server cannot take must not hold up the rest."""
        self._settle(txn, item.table, item.key, known(txn, item.table, item.key))
        conflicts.too_large(txn, CATALOGUE[item.table], item.key)

    def _changing(self, shared: ReplicatedTable, txn: Transaction, key: bytes, record: bytes | None) -> None:
        if self._adopting or record == (before := shared.packed.get(txn, key)):
            return
        seen = KNOWN.get(txn, (shared.table.name, key)) or Known()
        unsent = UNSENT.get(txn, seen.unsent) if seen.unsent else None
        self._queue(txn, seen, unsent or Unsent(0, shared.table.name, key, before, self._writer))

    def _queue(self, txn: Transaction, seen: Known, unsent: Unsent) -> None:
        if seen.unsent:
            UNSENT.delete(txn, seen.unsent)
        seen.unsent = unsent.number = (LAST_NUMBER.get(txn, ()) or 0) + 1
        LAST_NUMBER.put(txn, (), unsent.number)
        UNSENT.put(txn, unsent.number, unsent)
        KNOWN.put(txn, (unsent.table, unsent.key), seen)

    def _settle(self, txn: Transaction, table: str, key: bytes, seen: Known) -> None:
        if seen.unsent:
            UNSENT.delete(txn, seen.unsent)
        seen.unsent = 0
        KNOWN.put(txn, (table, key), seen)

    def _decide(
        self, shared: ReplicatedTable, seen: Known, unsent: Unsent | None, entry: BucketValue, ours: Any, theirs: Any
    ) -> tuple[Any, list[str] | None]:
        """The record to keep and, if there was a conflict, the fields in which a change gave way."""
        if not seen.revision and entry.version < seen.version:  # the server has lost changes that we still have
            return ours, None
        if unsent is None:
            from_before_joining = not seen.version and ours not in (None, theirs)
            return theirs, ["*"] if from_before_joining else None
        arrived = entry.writers.get(unsent.writer, 0)
        if arrived == unsent.number:  # it holds our change, though the ack may never have come
            return theirs, None
        if next(reversed(entry.writers), None) == unsent.writer:  # our own, and we have gone on since
            return ours, None
        base = shared.decode(self._flying.get(arrived, unsent.base))
        kept, clashes = merge(shared.rule, base, theirs, ours)
        crossed = shared.always_conflicts and base not in (ours, theirs) and ours != theirs
        return kept, clashes if clashes or crossed else None


def _read(item: Item) -> tuple[ReplicatedTable, BucketValue, Any]:
    shared = CATALOGUE.get(item.table)
    if shared is None or not shared.packed.holds(item.key):
        raise Unreadable(f"it is no record of a shared table ({item.table})")
    try:
        entry = _decode_entry(item.payload)
        return shared, entry, shared.decode(entry.record)
    except (ValueError, RecursionError) as error:
        raise Unreadable(f"it is no record of table {item.table}: {error}") from None
