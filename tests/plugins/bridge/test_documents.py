import pytest

from gateway.plant.production.order_records import product_id
from tests.plugins.bridge.support import Bridge

DRAWING = bytes(range(256)) * 100


def new_document(bridge, **fields):
    folder = bridge.create("documents/folder/", name="Plans", **fields)
    return "documents/" + bridge.create(f"documents/folder/{folder['id']}/documents", name="图 1.pdf")["id"]


def test_each_changed_file_is_a_version_that_outlives_a_restart(bridge):
    path = new_document(bridge)
    assert bridge.ask("GET", path + "/file").status == 404
    versions = [bridge.ok("PUT", path + "/file", each)["properties"]["version"] for each in (DRAWING, DRAWING, b"")]
    assert versions == [1, 1, 2]
    bridge.rig.restart()
    first = bridge.ask("GET", path + "/versions/1/file", Accept="application/pdf")
    assert (first.body, bridge.ask("GET", path + "/file").body) == (DRAWING, b"")
    assert first.headers["content-disposition"] == "attachment; filename*=UTF-8''%E5%9B%BE%201.pdf"
    assert bridge.list(path + "/versions", "size") == [len(DRAWING), 0]


def test_a_form_upload_under_the_later_paths_names_the_document(bridge):
    folder = bridge.create("fileRepository/folders", name="NC")
    document = bridge.create(f"fileRepository/folders/{folder['id']}/documents", type="NC")
    path, kind = f"fileRepository/documents/{document['id']}/file", "multipart/form-data; boundary=x"
    form = b'--x\r\nContent-Disposition: form-data; name="file"; filename="a.nc"\r\n\r\nG0\r\n--x--\r\n'
    assert bridge.ok("PUT", path, form, Content_Type=kind)["properties"]["extension"] == "nc"
    assert bridge.ask("GET", path).body == b"G0"
    assert bridge.ask("PUT", path, form[:30], Content_Type=kind).status == 400


def test_an_operation_shows_the_documents_for_its_material(bridge, route):
    wanted, _ = new_document(bridge, materialId=product_id("CELL-A")), new_document(bridge)
    assert bridge.list(f"operations/{route[0].id}/documents", "id") == [wanted.removeprefix("documents/")]


@pytest.mark.parametrize("versions", [0, 2])
def test_deleting_gives_the_budget_back(make_rig, versions):
    bridge = Bridge(make_rig("[bridge]\nmax_documents_mb = 1"))
    path = new_document(bridge)
    for n in range(versions):
        bridge.ok("PUT", path + "/file", bytes([n]) * 2**18)
    status, message = bridge.refusal("PUT", path + "/file", b"x" * (2**20 - versions * 2**18 + 1))
    assert status == 413 and "max_documents_mb" in message
    folder = bridge.get(path)["_links"]["folder"]["href"]
    assert [bridge.ask("DELETE", each).status for each in (folder, path, path, folder)] == [409, 204, 404, 204]
    assert bridge.ok("PUT", new_document(bridge) + "/file", b"x" * 2**20)["properties"]["size"] == 2**20
