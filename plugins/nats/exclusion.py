"""No cell sits in two trays, and no equipment uses two parameter sets: the last to reach the server keeps it.

The gateway that wrote the later record sends the correction of the earlier one. The others only change their own
copy, since what they see is mostly a plain move whose other half is about to arrive. If nothing comes, any of
them sends its copy.
"""

from collections import defaultdict
from typing import Any

from gateway.plugin import Transaction
from gateway.store.encoding import pack, pack_key
from plugins.nats.catalogue import Exclusive, ReplicatedTable
from plugins.nats.records import DISPLACED, UNSENT, Item, known


def make_room(
    txn: Transaction, shared: ReplicatedTable, rule: Exclusive, item: Item, ours: Any, arriving: Any
) -> set[str]:
    """Take an arriving record's members out of other records. Return those that a later record keeps."""
    DISPLACED.delete(txn, (item.table, item.key))
    elsewhere: dict[bytes, set[str]] = defaultdict(set)
    for member in rule.members(arriving) - rule.members(ours):
        if holder := rule.holder(txn, member):
            elsewhere[pack_key(holder)].add(member)
    kept: set[str] = set()
    for key, members in elsewhere.items():
        seen = known(txn, item.table, key)
        leaving = members if seen.revision < item.revision else set()
        if leaving and (unsent := UNSENT.get(txn, seen.unsent)):
            base = shared.decode(unsent.base)
            if leaving := leaving & rule.members(base):  # the rest were put in here, and are yet to be sent
                unsent.base = pack(rule.without(base, leaving))
                UNSENT.put(txn, unsent.number, unsent)
        if leaving:
            other = shared.read(txn, key)
            shared.store(txn, key, other, rule.without(other, leaving))
            DISPLACED.put(txn, (item.table, key), (item.table, key))
        kept |= members - leaving
    return kept
