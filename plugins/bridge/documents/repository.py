"""Folders, documents and their versions, in the store, so that a backup holds them too.

Files have a budget of their own: drawings must never take the room that a line needs for its records.
"""

from hashlib import sha256

from msgspec import Struct

from gateway.plugin import Refusal, Table, Transaction, View, quoted
from plugins.bridge.events import DocumentCreated, DocumentDeleted, DocumentEvent, DocumentUpdated

_CHUNK_BYTES = 4000  # one page: a larger value needs adjacent free ones, which a well-used store may not have


class OverBudget(Refusal):
    """`bridge.max_documents_mb` was reached."""

    status = 413
    code = "over_limit"


class Change(Struct):
    """Who changed something, and when."""

    by: str
    time: float


class Folder(Struct):
    """A stored folder."""

    id: str
    created: Change
    changed: Change
    name: str = ""
    material: str = ""  # its documents are for the operations that make this material at this workplace
    workplace: str = ""


class Version(Struct):
    """One version of a document's file."""

    number: int
    size: int
    sha256: str
    created: Change


class Document(Struct):
    """A stored document, without its files."""

    id: str
    created: Change
    changed: Change
    folder_id: str = ""
    name: str = ""
    description: str = ""
    type: str = ""
    origin: str = ""
    latest: Version | None = None


FOLDERS = Table("bridge.folders", Folder, counted=True)  # by id
DOCUMENTS = Table("bridge.documents", Document, counted=True)  # by id
CONTENTS = Table("bridge.folders.contents", str)  # document ids, by folder and id
VERSIONS = Table("bridge.documents.versions", Version)  # by document and number
_FOLDERS_FOR = Table("bridge.folders.for", str)  # folder ids, by material, workplace and id
_CHUNKS = Table("bridge.documents.chunks", bytes)  # by document, version and offset
_USED = Table("bridge.documents.bytes", int)


def put_folder(txn: Transaction, folder: Folder) -> Folder:
    if known := FOLDERS.get(txn, folder.id):
        _FOLDERS_FOR.delete(txn, (known.material, known.workplace, known.id))
    FOLDERS.put(txn, folder.id, folder)
    _FOLDERS_FOR.put(txn, (folder.material, folder.workplace, folder.id), folder.id)
    return folder


def delete_folder(txn: Transaction, folder: Folder) -> None:
    if CONTENTS.first(txn, folder.id):
        raise Refusal(f"folder {quoted(folder.name)} holds documents; delete or move them first")
    FOLDERS.delete(txn, folder.id)
    _FOLDERS_FOR.delete(txn, (folder.material, folder.workplace, folder.id))


def documents_for(view: View, material: str, workplace: str) -> list[str]:
    """The ids of the documents in folders that name this material, this workplace, or both."""
    keys = {(material, workplace), (material, ""), ("", workplace)} - {("", "")}
    return [each for key in keys for folder in _FOLDERS_FOR.scan(view, key) for each in CONTENTS.scan(view, folder)]


def put_document(txn: Transaction, document: Document) -> Document:
    known = DOCUMENTS.get(txn, document.id)
    if known:
        CONTENTS.delete(txn, (known.folder_id, known.id))
    DOCUMENTS.put(txn, document.id, document)
    CONTENTS.put(txn, (document.folder_id, document.id), document.id)
    _publish(txn, DocumentUpdated if known else DocumentCreated, document, document.changed.by)
    return document


def add_version(txn: Transaction, document: Document, content: bytes, budget_mb: int) -> None:
    """Make `content` the latest version, unless it is that already. `put_document` must follow."""
    digest, latest = sha256(content).hexdigest(), document.latest
    if latest and latest.sha256 == digest:
        return
    used = (_USED.get(txn, ()) or 0) + len(content)
    if used > budget_mb * 2**20:
        raise OverBudget(f"documents would take more than {budget_mb} MiB (bridge.max_documents_mb); delete some")
    _USED.put(txn, (), used)
    version = document.latest = Version(latest.number + 1 if latest else 1, len(content), digest, document.changed)
    VERSIONS.put(txn, (document.id, version.number), version)
    for offset in range(0, len(content), _CHUNK_BYTES):
        _CHUNKS.put(txn, (document.id, version.number, offset), content[offset : offset + _CHUNK_BYTES])


def read(view: View, document: Document, version: Version) -> bytes:
    return b"".join(_CHUNKS.scan(view, (document.id, version.number)))


def shrink(txn: Transaction, document: Document, by: str) -> bool:
    """Delete a document's oldest version, and with the last the document. Return whether it is gone."""
    if version := VERSIONS.first(txn, document.id):
        VERSIONS.delete(txn, (document.id, version.number))
        for offset in range(0, version.size, _CHUNK_BYTES):
            _CHUNKS.delete(txn, (document.id, version.number, offset))
        _USED.put(txn, (), (_USED.get(txn, ()) or 0) - version.size)
    if version != document.latest:
        return False
    DOCUMENTS.delete(txn, document.id)
    CONTENTS.delete(txn, (document.folder_id, document.id))
    _publish(txn, DocumentDeleted, document, by)
    return True


def _publish(txn: Transaction, event: type[DocumentEvent], document: Document, by: str) -> None:
    version = document.latest.number if document.latest else 0
    txn.publish(document.id, event(document.id, document.name, document.folder_id, version, by))
