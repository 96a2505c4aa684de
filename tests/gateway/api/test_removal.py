from gateway.plugin import consume
from tests.support.machines import call, result, seats

AGEING = '[[machine_integration.process]]\ncode = "OVEN-1"\nmin_dwell_s = 600\nmax_dwell_s = 900\n'


def test_a_deleted_cell_leaves_its_tray_and_comes_back_as_new(rig):
    rig.api("PUT", "trays/T1", {"cells": [{"serial": "A"}, {"serial": "B"}]})
    rig.write(consume, "A", "EL-7", "FILLER")
    rig.api("PUT", "cells/A", {"status": "NG"})
    assert rig.api("DELETE", "cells/A?reason=trial").status == 204
    assert rig.data("cell.deleted") == [{"serial": "A", "status": "NG", "reason": "trial", "by": "ops"}]
    assert rig.api("GET", "cells/A").status == rig.api("DELETE", "cells/A").status == 404
    assert [each["serial"] for each in rig.api("GET", "trays/T1").json["cells"]] == ["B"]
    assert rig.items("cells?material=EL-7") == []
    assert rig.items("cells/A/history")[-1]["type"] == "cell.deleted"
    assert call(rig, "AgingInput", TrayBarcode="T2", SerialNos=seats("A"))["Success"]


def test_a_part_is_deleted_only_after_its_product(rig):
    rig.api("PUT", "cells/A", {})
    rig.write(consume, "M1", "A", "WELDER")
    assert 'is a part of "M1"' in rig.api("DELETE", "cells/A").json["message"]
    assert [rig.api("DELETE", f"cells/{each}").status for each in ("M1", "A")] == [204, 204]


def test_deleting_a_cell_does_not_lift_a_hold_that_lists_it(rig):
    rig.api("POST", "holds", {"serials": ["A"], "reason": "dented"})
    assert rig.api("DELETE", "cells/A").status == 204
    assert "dented" in call(rig, "AgingInput", TrayBarcode="T1", SerialNos=seats("A"))["MOMMessage"]


def test_a_deleted_tray_frees_its_cells_and_raises_no_alarm(rig):
    rig.restart(AGEING)
    for barcode, serial in (("OVERDUE", "A"), ("T1", "B")):
        rig.advance(901 * (barcode == "T1"))
        assert call(rig, "AgingInput", TrayBarcode=barcode, SerialNos=seats(serial))["Success"]
    rig.until(lambda: rig.items("alarms"))
    assert [rig.api("DELETE", f"trays/{each}").status for each in ("OVERDUE", "T1", "T1")] == [204, 204, 404]
    rig.advance(901)
    assert (rig.items("trays"), rig.items("alarms"), len(rig.data("tray.deleted"))) == ([], [], 2)
    assert [each["tray"] for each in rig.items("cells")] == [None, None]


def test_lifting_a_cells_own_hold_leaves_its_verdict(rig):
    for status in ("NG", "Hold"):
        rig.api("PUT", "cells/A", {"status": status})
    assert rig.api("DELETE", "cells/A/hold?reason=seen").json["status"] == "NG"
    assert rig.data("cell.updated")[-1]["reason"] == "seen"


def test_cells_are_listed_by_their_tray_and_by_their_time_in_equipment(rig):
    for barcode, serial in (("T1", "A"), ("T2", "B")):
        call(rig, "AgingInput", TrayBarcode=barcode, SerialNos=seats(serial))
        call(rig, "AgingOutput", TrayBarcode=barcode, SerialNos=[result(serial)])
        rig.advance(120)
    found = {
        "tray=T2": ["B"],
        "equipment=OVEN-1": ["A", "B"],
        "equipment=OVEN-1&until=2026-03-02T08:01": ["A"],
        "equipment=OVEN-1&since=2026-03-02T08:01": ["B"],
    }
    assert {query: [each["serial"] for each in rig.items(f"cells?{query}")] for query in found} == found
