"""`documents/folder`, which later versions of FORCAM's API call `fileRepository/folders`."""

from collections.abc import Iterable
from typing import TypeVar

from gateway.plant.production import products, workplaces
from gateway.plugin import BadInput, Identifier, Transaction, View, quoted, yielding
from plugins.bridge.api import Api
from plugins.bridge.documents import repository
from plugins.bridge.documents.repository import FOLDERS, Change, Document, Folder
from plugins.bridge.hal import Collection, Resource, Shape, ms, new_id, stamp
from plugins.bridge.paging import BY_TIME, Page, Place, by_offset, by_time, in_memory
from plugins.bridge.request import BridgeRequest, found
from plugins.bridge.resources import references
from plugins.bridge.resources.references import MaterialProperties, WorkplaceReference, admits

T = TypeVar("T", Folder, Document)
ALL, OTHER_ALL = "documents/folder", "fileRepository/folders"
ONE, OTHER_ONE = ALL + "/<folder_id>", OTHER_ALL + "/<folder_id>"


class FolderChange(Shape, kw_only=True):
    """The fields of a folder to change."""

    name: Identifier | None = None
    material_id: Identifier | None = None
    material_number: Identifier | None = None
    workplace_id: Identifier | None = None


class NewFolder(FolderChange, kw_only=True):
    """The body that creates a folder."""

    name: Identifier


class FolderProperties(Shape):
    """A folder of documents."""

    id: str
    name: str
    creator: str
    creation_date: str
    editor: str
    last_change_date: str
    material: MaterialProperties | None
    workplace: WorkplaceReference | None


def require(view: View, folder_id: str) -> Folder:
    return found(FOLDERS.get(view, folder_id), "folder", folder_id)


def page_of(request: BridgeRequest, records: Iterable[T]) -> Page[T]:
    """By offset, or with `sdk_forms` by time, since the SDK cannot send an offset here."""

    def place(record: T) -> Place:
        return ms(record.created.time), record.id

    if not request.sdk_forms:
        return by_offset(request, records)
    every = list(records)
    return by_time(request, in_memory(every, place), place, len(every))


def add_routes(api: Api) -> None:
    write, reply = api.gateway.write, Resource[FolderProperties]

    filters = {"name": "name", "materialNumber": "material", "workplaceNumber": "workplace"}

    @api.route("GET", ALL, also=OTHER_ALL, query=(*BY_TIME, *filters), reply=Collection[FolderProperties])
    async def list_folders(request: BridgeRequest) -> object:
        """The folders."""
        wanted = {attribute: request.values(name) for name, attribute in filters.items()}
        chosen = [
            each
            async for each in yielding(api.gateway.runtime, FOLDERS.scan(request.view))
            if all(admits(values, getattr(each, attribute)) for attribute, values in wanted.items())
        ]
        return page_of(request, chosen).collection(
            "folders", lambda f: _show(request, f), create=request.link(ALL, "POST")
        )

    @api.route("POST", ALL, also=OTHER_ALL, body=NewFolder, reply=reply, status=201)
    async def create_folder(request: BridgeRequest) -> object:
        """Create a folder. With a material or a workplace, its documents appear at the operations that have them."""
        now = Change(request.call.client, request.view.now)
        return _show(request, await write(_save, request, Folder(new_id(), now, now), request.record(NewFolder)))

    @api.route("GET", ONE, also=OTHER_ONE, reply=reply)
    def get_folder(request: BridgeRequest, folder_id: str) -> object:
        """One folder."""
        return _show(request, require(request.view, folder_id))

    @api.route("PUT", ONE, also=OTHER_ONE, body=FolderChange, reply=reply)
    async def change_folder(request: BridgeRequest, folder_id: str) -> object:
        """Change a folder. What is left out stays as it is."""
        body = request.record(FolderChange)
        return _show(request, await write(lambda txn: _save(txn, request, require(txn, folder_id), body)))

    @api.route("DELETE", ONE, also=OTHER_ONE, status=204)
    async def delete_folder(request: BridgeRequest, folder_id: str) -> None:
        """Delete a folder that is empty."""
        await write(lambda txn: repository.delete_folder(txn, require(txn, folder_id)))


def _save(txn: Transaction, request: BridgeRequest, folder: Folder, body: FolderChange) -> Folder:
    folder.name, folder.changed = body.name or folder.name, Change(request.call.client, txn.now)
    folder.material = references.number_of(txn, products.by_id, "materialId", body.material_id, folder.material)
    if (number := body.material_number) is not None and not (body.material_id and not number):
        if number and not products.PRODUCTS.has(txn, number):
            raise BadInput(f"materialNumber: there is no material {quoted(number)}; create it first")
        if body.material_id and number != folder.material:
            raise BadInput("materialNumber: it is not the number of the material that materialId names")
        folder.material = number
    folder.workplace = references.number_of(txn, workplaces.by_id, "workplaceId", body.workplace_id, folder.workplace)
    return repository.put_folder(txn, folder)


def _show(request: BridgeRequest, folder: Folder) -> Resource[FolderProperties]:
    material, workplace = references.material(request, folder.material), references.workplace(request, folder.workplace)
    history = (folder.created.by, stamp(folder.created.time), folder.changed.by, stamp(folder.changed.time))
    path = f"{ALL}/{folder.id}"
    return request.member(
        FolderProperties(folder.id, folder.name, *history, material, workplace),
        path,
        material=references.path("materials", material),
        workplace=references.path("workplaces", workplace),
        createDocument=request.link(f"{path}/documents", "POST"),
        **request.changes(path),
    )
