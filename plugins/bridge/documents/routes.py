"""`documents`, their files and their versions."""

from io import BytesIO
from pathlib import PurePosixPath
from urllib.parse import quote

from msgspec import structs
from werkzeug.exceptions import HTTPException
from werkzeug.formparser import MultiPartParser
from werkzeug.http import parse_options_header

from gateway.plant.production import orders
from gateway.plugin import BadInput, Identifier, NotFound, Response, Transaction, View, quoted, yielding
from gateway.store.store import WritePriority
from gateway.web.call import whole_number
from plugins.bridge.api import Api
from plugins.bridge.documents import folders, repository
from plugins.bridge.documents.repository import CONTENTS, DOCUMENTS, FOLDERS, VERSIONS, Change, Document, Version
from plugins.bridge.hal import Collection, Link, Resource, Shape, new_id, plain_id, stamp
from plugins.bridge.paging import BY_OFFSET, BY_TIME, by_key, by_offset
from plugins.bridge.request import BridgeRequest, found, given, referred
from plugins.bridge.settings import BridgeSettings

_SDK_ORIGINS = ("CREATED_INTERNALLY", "CREATED_EXTERNALLY", "OPTIMIZED_AT_THE_MACHINE", "CREATED_AT_THE_MACHINE")
_OTHER = "fileRepository/"  # what later versions of FORCAM's API put before these paths


class DocumentChange(Shape):
    """`content` is for a file of text. Any other is sent with PUT …/file."""

    folder_id: Identifier | None = None
    name: Identifier | None = None
    description: str | None = None
    type: Identifier | None = None
    origin: Identifier | None = None
    content: str | None = None


class DocumentProperties(Shape):
    """A document, and its latest version."""

    id: str
    folder_id: str
    name: str
    extension: str
    description: str
    type: str
    origin: str
    version: int
    size: int
    creator: str
    creation_date: str
    editor: str
    last_changed_date: str
    # FORCE releases documents and sends them to machines. The gateway does neither.
    document_state_id: str = "NEW"
    number_of_machine_transfers: int = 0
    last_transfer_to_machine: None = None
    last_transfered_from_workplace_id: None = None
    last_transfered_to_workplace_id: None = None


class VersionProperties(Shape):
    """One version of a document."""

    version: int
    size: int
    sha256: str
    creator: str
    creation_date: str


_ONE, _MANY = Resource[DocumentProperties], Collection[DocumentProperties]


def add_routes(api: Api) -> None:
    write, one = api.gateway.write, "documents/<document_id>"
    inside, other_inside = folders.ONE + "/documents", folders.OTHER_ONE + "/documents"
    folders.add_routes(api)
    _add_file_routes(api, one)

    @api.route("GET", inside, also=other_inside, query=BY_TIME, reply=_MANY)
    @api.route("GET", "documents", also=_OTHER + "documents", query=BY_TIME, reply=_MANY)
    async def list_documents(request: BridgeRequest, folder_id: str = "") -> object:
        """All documents, or those of one folder."""
        contents = CONTENTS.scan(request.view, folders.require(request.view, folder_id).id) if folder_id else None
        links = {"create": request.link(request.path, "POST"), "folders": request.link(folders.ALL)}
        if contents is None and request.sdk_forms:
            every = yielding(api.gateway.runtime, DOCUMENTS.scan(request.view))
            page = folders.page_of(request, [each async for each in every])
        elif contents is None:
            page = by_key(request, DOCUMENTS)
        else:
            page = folders.page_of(request, filter(None, (DOCUMENTS.get(request.view, each) for each in contents)))
        return page.collection("documents", lambda each: _show(request, each), **links)

    @api.route("GET", "operations/<operation_id>/documents", query=BY_OFFSET, reply=_MANY)
    def list_operation_documents(request: BridgeRequest, operation_id: str) -> object:
        """The documents in the folders for an operation's material and workplace."""
        operation = orders.require_operation(request.view, operation_id)
        workplace = orders.progress(request.view, operation_id).workplace or operation.workplace
        page = by_key(request, DOCUMENTS, repository.documents_for(request.view, operation.material, workplace))
        return page.collection("documents", lambda each: _show(request, each))

    @api.route("POST", inside, also=other_inside, body=DocumentChange, reply=_ONE, status=201)
    @api.route("POST", "documents", body=DocumentChange, reply=_ONE, status=201)
    async def create_document(request: BridgeRequest, folder_id: str = "") -> object:
        """Create a document in the folder that the path or `folderId` names. Until it has a file, its version is 0."""
        body, now = request.record(DocumentChange), Change(request.call.client, request.view.now)
        body.folder_id = folders.require(request.view, folder_id).id if folder_id else body.folder_id
        if not body.folder_id:
            raise BadInput("folderId: missing")
        return _show(request, await write(_save, request, Document(new_id(), now, now), body))

    @api.route("GET", one, also=_OTHER + one, reply=_ONE)
    def get_document(request: BridgeRequest, document_id: str) -> object:
        """One document."""
        return _show(request, _document(request.view, document_id))

    @api.route("PUT", one, also=_OTHER + one, body=DocumentChange, reply=_ONE)
    async def change_document(request: BridgeRequest, document_id: str) -> object:
        """Change a document. What is left out stays as it is, and new content makes a new version."""
        body = request.record(DocumentChange)
        return _show(request, await write(lambda txn: _save(txn, request, _document(txn, document_id), body)))

    @api.route("DELETE", one, also=_OTHER + one, status=204)
    async def delete_document(request: BridgeRequest, document_id: str) -> None:
        """Delete a document with all its versions."""

        def step(txn: Transaction) -> bool:
            return repository.shrink(txn, _document(txn, document_id), request.call.client)

        while not await api.gateway.store.write(step, priority=WritePriority.CLEANUP):
            continue


def _add_file_routes(api: Api, one: str) -> None:
    @api.route("PUT", one + "/file", also=_OTHER + one + "/file", body=bytes, reply=_ONE)
    async def upload_file(request: BridgeRequest, document_id: str) -> object:
        """Send a document's file, as the body or as a form with one file. If it differs, it is a new version."""
        name, content = _upload(request)

        def store(txn: Transaction) -> Document:
            known = _document(txn, document_id)
            return _save(txn, request, known, DocumentChange(name=known.name or name), content)

        return _show(request, await api.gateway.write(store))

    @api.route("GET", one + "/versions/<version>/file", reply=bytes)
    @api.route("GET", one + "/file", also=_OTHER + one + "/file", reply=bytes)
    def download_file(request: BridgeRequest, document_id: str, version: str = "") -> Response:
        """The file of the latest version, or of another."""
        document = _document(request.view, document_id)
        content = repository.read(request.view, document, _version(request.view, document, version))
        disposition = "attachment; filename*=UTF-8''" + quote(document.name or document.id, safe="")
        return Response(content, 200, "application/octet-stream", {"Content-Disposition": disposition})

    @api.route("GET", one + "/versions", query=BY_OFFSET, reply=Collection[VersionProperties])
    def list_versions(request: BridgeRequest, document_id: str) -> object:
        """The versions of a document, oldest first."""
        page = by_offset(request, VERSIONS.scan(request.view, _document(request.view, document_id).id))
        return page.collection("versions", lambda each: _show_version(request, document_id, each))

    @api.route("GET", one + "/versions/<version>", reply=Resource[VersionProperties])
    def get_version(request: BridgeRequest, document_id: str, version: str) -> object:
        """One version of a document."""
        return _show_version(
            request, document_id, _version(request.view, _document(request.view, document_id), version)
        )


def _document(view: View, document_id: str) -> Document:
    return found(DOCUMENTS.get(view, document_id), "document", document_id)


def _version(view: View, document: Document, number: str) -> Version:
    version = VERSIONS.get(view, (document.id, whole_number("version", number))) if number else document.latest
    if version is None:
        raise NotFound(f"document {quoted(document.name)} has no {f'version {number}' if number else 'file yet'}")
    return version


def _save(
    txn: Transaction, request: BridgeRequest, known: Document, body: DocumentChange, content: bytes | None = None
) -> Document:
    changes = given(body, name="name", description="description", type="type", origin="origin")
    document = structs.replace(known, changed=Change(request.call.client, txn.now), **changes)
    if body.folder_id:
        document.folder_id = referred(FOLDERS.get(txn, plain_id(body.folder_id)), "folderId", body.folder_id).id
    content = content if body.content is None else body.content.encode()
    if content is not None:
        repository.add_version(txn, document, content, request.gateway.section(BridgeSettings).max_documents_mb)
    if structs.replace(document, changed=known.changed) == known:
        return known
    return repository.put_document(txn, document)


def _upload(request: BridgeRequest) -> tuple[str, bytes]:
    """The name of the file, if it came with one, and its content."""
    kind, options = parse_options_header(request.call.header("Content-Type"))
    if kind.lower() != "multipart/form-data":
        return "", request.call.body
    parser = MultiPartParser(lambda *_, **__: BytesIO(), max_form_parts=100)
    try:
        _, files = parser.parse(BytesIO(request.call.body), options.get("boundary", "").encode(), None)
        (file,) = files.values()
    except (ValueError, HTTPException):
        raise BadInput("the form cannot be read, or does not hold exactly one file") from None
    return request.call.identifier("the file's name", file.filename or ""), file.read()


def _file_link(request: BridgeRequest, path: str) -> Link:
    return Link("GET", False, request.link(path + "/file").href)


def _show(request: BridgeRequest, document: Document) -> Resource[DocumentProperties]:
    latest, path = document.latest, f"documents/{document.id}"
    shown = DocumentProperties(
        id=document.id,
        folder_id=document.folder_id,
        name=document.name,
        extension=PurePosixPath(document.name).suffix.removeprefix("."),
        description=document.description,
        type=document.type,
        origin=document.origin if document.origin in _SDK_ORIGINS or not request.sdk_forms else "",
        version=latest.number if latest else 0,
        size=latest.size if latest else 0,
        creator=document.created.by,
        creation_date=stamp(document.created.time),
        editor=document.changed.by,
        last_changed_date=stamp(document.changed.time),
    )
    member = request.member(
        shown,
        path,
        folder=f"{folders.ALL}/{document.folder_id}",
        file=_file_link(request, path) if latest else None,
        uploadFile=request.link(path + "/file", "PUT"),
        **request.changes(path),
    )
    if request.sdk_forms:
        member.links["documentFolders"] = [request.link(f"{folders.ALL}/{document.folder_id}")]
    return member


def _show_version(request: BridgeRequest, document_id: str, version: Version) -> Resource[VersionProperties]:
    created, path = version.created, f"documents/{document_id}/versions/{version.number}"
    shown = VersionProperties(version.number, version.size, version.sha256, created.by, stamp(created.time))
    return request.resource(shown, path, document=f"documents/{document_id}", file=_file_link(request, path))
