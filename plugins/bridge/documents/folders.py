"""`documents/folder`, which later versions of FORCAM's API call `fileRepository/folders`."""

from gateway.intake.coerce import Identifier
from gateway.plant.production import products, workplaces
from gateway.store.transaction import Transaction, View
from plugins.bridge.api import Api
from plugins.bridge.documents import repository
from plugins.bridge.documents.repository import FOLDERS, Change, Folder
from plugins.bridge.hal import Collection, Resource, Shape, new_id, stamp
from plugins.bridge.paging import BY_OFFSET, by_key
from plugins.bridge.request import Ask, found
from plugins.bridge.resources import references
from plugins.bridge.resources.references import Brief, MaterialProperties

ALL, OTHER_ALL = "documents/folder", "fileRepository/folders"
ONE, OTHER_ONE = ALL + "/<folder_id>", OTHER_ALL + "/<folder_id>"


class FolderChange(Shape, kw_only=True):
    name: Identifier | None = None
    material_id: Identifier | None = None
    workplace_id: Identifier | None = None


class NewFolder(FolderChange, kw_only=True):
    name: Identifier


class FolderProperties(Shape):
    id: str
    name: str
    creator: str
    creation_date: str
    editor: str
    last_change_date: str
    material: MaterialProperties | None
    workplace: Brief | None


def require(view: View, folder_id: str) -> Folder:
    return found(FOLDERS.get(view, folder_id), "folder", folder_id)


def add_routes(api: Api) -> None:
    write, reply = api.gateway.write, Resource[FolderProperties]

    @api.route("GET", ALL, also=OTHER_ALL, query=(*BY_OFFSET, "name"), reply=Collection[FolderProperties])
    def list_folders(ask: Ask) -> object:
        """The folders."""
        names = ask.values("name")
        named = [each.id for each in FOLDERS.scan(ask.view) if each.name in names] if names else None
        return by_key(ask, FOLDERS, named).collection("folders", lambda f: _show(ask, f), create=ask.link(ALL, "POST"))

    @api.route("POST", ALL, also=OTHER_ALL, body=NewFolder, reply=reply, status=201)
    async def create_folder(ask: Ask) -> object:
        """Create a folder. With a material or a workplace, its documents appear at the operations that have them."""
        now = Change(ask.call.client, ask.view.now)
        return _show(ask, await write(_save, ask, Folder(new_id(), now, now), ask.record(NewFolder)))

    @api.route("GET", ONE, also=OTHER_ONE, reply=reply)
    def get_folder(ask: Ask, folder_id: str) -> object:
        """One folder."""
        return _show(ask, require(ask.view, folder_id))

    @api.route("PUT", ONE, also=OTHER_ONE, body=FolderChange, reply=reply)
    async def change_folder(ask: Ask, folder_id: str) -> object:
        """Change a folder. What is left out stays as it is."""
        body = ask.record(FolderChange)
        return _show(ask, await write(lambda txn: _save(txn, ask, require(txn, folder_id), body)))

    @api.route("DELETE", ONE, also=OTHER_ONE, status=204)
    async def delete_folder(ask: Ask, folder_id: str) -> None:
        """Delete a folder that is empty."""
        await write(lambda txn: repository.delete_folder(txn, require(txn, folder_id)))


def _save(txn: Transaction, ask: Ask, folder: Folder, body: FolderChange) -> Folder:
    folder.name, folder.changed = body.name or folder.name, Change(ask.call.client, txn.now)
    folder.material = references.number_of(txn, products.by_id, "materialId", body.material_id, folder.material)
    folder.workplace = references.number_of(txn, workplaces.by_id, "workplaceId", body.workplace_id, folder.workplace)
    return repository.put_folder(txn, folder)


def _show(ask: Ask, folder: Folder) -> Resource[FolderProperties]:
    material, workplace = references.material(ask, folder.material), references.workplace(ask, folder.workplace)
    history = (folder.created.by, stamp(folder.created.time), folder.changed.by, stamp(folder.changed.time))
    path = f"{ALL}/{folder.id}"
    return ask.member(
        FolderProperties(folder.id, folder.name, *history, material, workplace),
        path,
        material=references.path("materials", material),
        workplace=references.path("workplaces", workplace),
        createDocument=ask.link(f"{path}/documents", "POST"),
        **ask.changes(path),
    )
