def put(rig, barcode, *serials, **fields):
    return rig.api("PUT", f"trays/{barcode}", {"cells": [{"serial": serial} for serial in serials], **fields})


def test_cells_replace_the_contents_and_other_fields_stay(rig):
    put(rig, "T1", "A", "B", capacity=4)
    tray = put(rig, "T1", "B", "C").json
    assert (tray["capacity"], tray["cells"]) == (4, [{"serial": "B", "position": 1}, {"serial": "C", "position": 2}])
    assert rig.api("PUT", "trays/T1", {"kind": "steel"}).json["cells"] == tray["cells"]
    assert [(cell["serial"], cell["tray"]) for cell in rig.items("cells")] == [("A", None), ("B", "T1"), ("C", "T1")]
    assert [event["type"] for event in rig.items("cells/A/history")] == ["tray.bound", "tray.unbound"]


def test_what_cannot_be_so_is_refused_whole(rig):
    put(rig, "T1", "A", "B")
    answer = put(rig, "T2", "C", "A")
    assert (answer.status, rig.api("GET", "trays/T2").status, rig.api("GET", "cells/C").status) == (409, 404, 404)
    assert '"A" is in tray "T1"' in answer.json["message"]
    assert rig.api("PUT", "trays/T1", {"capacity": 1}).status == 409
    assert rig.api("PUT", "trays/T1", {"cells": [{"serial": "A", "position": 0}]}).status == 400


def test_a_change_that_changes_nothing_is_no_event(rig):
    for _ in range(2):
        put(rig, "T1", "A")
    assert [event["type"] for event in rig.items("trays/T1/history")] == ["tray.updated", "tray.bound"]


def test_trays_are_listed_by_page(rig):
    for barcode in ("T2", "T%2F1", "T3"):
        put(rig, barcode)
    first = rig.api("GET", "trays?limit=2").json
    listed = first["items"] + rig.items("trays?after=" + first["next"])
    assert [tray["barcode"] for tray in listed] == ["T/1", "T2", "T3"]
