"""What has been read of each file: a short digest of every row, and where the file ended."""

from collections.abc import Iterator
from hashlib import blake2b

import msgspec
from msgspec import Struct

from gateway.plugin import FilePosition, Table, Transaction, View

DIGEST_BYTES = 8
_CHUNK_BYTES = 64 * DIGEST_BYTES
_encode = msgspec.json.Encoder(order="sorted").encode


class FileRecord(Struct, array_like=True):
    """One file of one source."""

    name: bytes  # as the file system has it, which need not be text
    number: int  # under which its rows are kept, whatever it is renamed to
    signature: int = 0  # of the version that has been read to its end
    inode: int = 0
    modified_ns: int = 0
    length: int = 0
    digest: bytes = b""  # of its first `length` bytes
    position: FilePosition | None = None
    rows_before: int = 0  # how many of its digests belong to rows before that position
    missing_days: int = 0


FILES = Table("folder.files", FileRecord)  # by source and the digest of the name
_INODES = Table("folder.inodes", bytes)  # by source and inode: the name that it had last
_ROWS = Table("folder.rows", bytes)  # by source, file number and chunk
_ROW_COUNTS = Table("folder.row_counts", int)  # by source and file number


def key_of(source: str, name: bytes) -> tuple[str, str]:
    return source, blake2b(name, digest_size=12).hexdigest()


def row_digest(fields: dict[str, str]) -> bytes:
    """It is the same however the file is saved, and when a column is added or renamed."""
    return blake2b(_encode([each for each in fields.values() if each]), digest_size=DIGEST_BYTES).digest()


def content_digest(raw: bytes, length: int) -> bytes:
    return blake2b(memoryview(raw)[:length], digest_size=16).digest()


def with_inode(view: View, source: str, inode: int) -> FileRecord | None:
    name = _INODES.get(view, (source, inode))
    record = FILES.get(view, key_of(source, name)) if name else None
    return record if record and record.inode == inode else None


def save(txn: Transaction, source: str, record: FileRecord) -> None:
    _drop_inode(txn, source, FILES.get(txn, key_of(source, record.name)))
    FILES.put(txn, key_of(source, record.name), record)
    if record.inode:
        _INODES.put(txn, (source, record.inode), record.name)


def rename(txn: Transaction, source: str, record: FileRecord, name: bytes) -> None:
    if replaced := FILES.get(txn, key_of(source, name)):
        forget(txn, source, replaced)
    FILES.delete(txn, key_of(source, record.name))
    save(txn, source, msgspec.structs.replace(record, name=name, signature=0))


def forget(txn: Transaction, source: str, record: FileRecord) -> None:
    set_rows(txn, source, record.number, b"")
    _ROW_COUNTS.delete(txn, (source, record.number))
    _drop_inode(txn, source, record)
    FILES.delete(txn, key_of(source, record.name))


def row_chunks(view: View, source: str, number: int) -> Iterator[bytes]:
    return _ROWS.scan(view, (source, number))


def add_row(txn: Transaction, source: str, record: FileRecord, digest: bytes) -> None:
    count = _ROW_COUNTS.get(txn, (source, record.number)) or 0
    if not count and not FILES.has(txn, key_of(source, record.name)):
        save(txn, source, record)
    key = (source, record.number, count * DIGEST_BYTES // _CHUNK_BYTES)
    _ROWS.put(txn, key, (_ROWS.get(txn, key) or b"") + digest)
    _ROW_COUNTS.put(txn, (source, record.number), count + 1)


def set_rows(txn: Transaction, source: str, number: int, digests: bytes) -> None:
    length = max((_ROW_COUNTS.get(txn, (source, number)) or 0) * DIGEST_BYTES, len(digests))
    for chunk, at in enumerate(range(0, length, _CHUNK_BYTES)):
        if at < len(digests):
            _ROWS.put(txn, (source, number, chunk), digests[at : at + _CHUNK_BYTES])
        else:
            _ROWS.delete(txn, (source, number, chunk))
    _ROW_COUNTS.put(txn, (source, number), len(digests) // DIGEST_BYTES)


def _drop_inode(txn: Transaction, source: str, record: FileRecord | None) -> None:
    if record and _INODES.get(txn, (source, record.inode)) == record.name:
        _INODES.delete(txn, (source, record.inode))
