"""Which history files may hold a name. This is all that stays in LMDB of what has moved: 12 bytes a name.

Each move has a number, and each file holds a range of moves. For a hash of every name, the first and the last move
that held it are kept. A name that is new therefore costs no look at any file. Two names with one hash share a
range, which costs a needless look and gives no wrong answer.
"""

import struct
from collections.abc import Iterable
from hashlib import blake2b

from gateway.store.encoding import pack
from gateway.store.table import PackedTable, Table
from gateway.store.transaction import Transaction, View

_ENTRY = struct.Struct(">4sII")  # the rest of the hash, and the two moves
_BUCKETS = PackedTable(Table("history.places", bytes))  # by the first 18 bits of the hash


def hash_of(name: bytes) -> bytes:
    """Hashes sort by bucket, so that a sorted batch of them touches few pages."""
    return (int.from_bytes(blake2b(name, digest_size=7).digest()) >> 6).to_bytes(7)


def find(view: View, name_hash: bytes) -> tuple[int, int] | None:
    """The first and the last move."""
    if (raw := _BUCKETS.get(view, name_hash[:3])) is None:
        return None
    bucket = _BUCKETS.decode(raw)
    at = _position(bucket, name_hash[3:])
    return None if at < 0 else _ENTRY.unpack_from(bucket, at)[1:]


def add(txn: Transaction, hashes: Iterable[bytes], move: int) -> None:
    for each in hashes:
        raw, rest = _BUCKETS.get(txn, each[:3]), each[3:]
        bucket = _BUCKETS.decode(raw) if raw else b""
        if (at := _position(bucket, rest)) < 0:
            bucket += _ENTRY.pack(rest, move, move)
        else:
            first = _ENTRY.unpack_from(bucket, at)[1]
            bucket = bucket[:at] + _ENTRY.pack(rest, first, move) + bucket[at + _ENTRY.size :]
        _BUCKETS.set(txn, each[:3], pack(bucket))


def _position(bucket: bytes, rest: bytes) -> int:
    at = bucket.find(rest)
    while at > 0 and at % _ENTRY.size:
        at = bucket.find(rest, at + 1)
    return at
