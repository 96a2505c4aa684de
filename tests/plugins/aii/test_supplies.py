import pytest

from tests.support.aii import product

REEL = {"type": "PSN", "value": "R1"}


def test_a_material_is_followed_from_loading_to_unloading(rig, machine):
    for state in ("LOADED", "MATERIAL MOUNTED"):
        machine.tell("materialStateChanged", materialSn=REEL, portNo=3, materialState=state)
    (shown,) = rig.items("materials?equipment=SMT_02")
    assert (shown["serial"], shown["state"], shown["port"], shown["batch"]) == ("R1", "MOUNTED", 3, True)
    machine.tell("materialStateChanged", materialSn=REEL, portNo=3, materialState="UNLOADED")
    assert rig.items("materials?equipment=SMT_02") == []
    flags = [each.get("out_of_order") for each in rig.data("material.state")]
    assert flags == [None, None, "UNLOADED came after MOUNTED on SMT_02"]


@pytest.mark.parametrize("spelling", ["materialComsumptionList", "materialComsuptionList", "materialConsumptionList"])
def test_consumption_adds_up_and_a_repeat_does_not(rig, machine, spelling):
    rig.api("PUT", "cells/P1", {"order": "4711"})
    rig.api("PUT", "materials/R1", {"number": "RES-10K"})
    machine.tell("materialStateChanged", materialSn=REEL, materialState="MOUNTED")
    machine.move("P1", "PRODUCT_STARTED")
    uses = [{"materialSn": REEL, "portNo": 1, "consumedQty": "0.1", "thrownQty": 2, "thownMTLTransferMap": [1]}]
    for message_id in ("a", "b", "c", "a"):
        machine.tell("materialConsumptionReport", messageId=message_id, productSn=product("P1"), **{spelling: uses})
    shown = rig.api("GET", "materials/R1").json
    assert (shown["consumed"], shown["thrown"]) == (0.3, 6)
    last = rig.items("cells/P1/history")[-1]["data"]
    assert last.items() >= {"material": "R1", "number": "RES-10K", "order": "4711", "thrown_map": [1]}.items()
    assert "out_of_order" not in last


def test_consumption_that_nothing_led_up_to_counts_and_is_flagged(rig, machine):
    uses = [{"materialSn": "R1", "consumedQty": 4}]
    machine.tell("materialConsumptionReport", productSn=product("P1"), materialComsumptionList=uses)
    (data,) = rig.data("material.consumed")
    assert data["out_of_order"] == "the product was not started; the material is not mounted on this machine"
    assert rig.api("GET", "materials/R1").json["consumed"] == 4


def test_a_tool_is_followed_until_it_is_deleted(rig, machine):
    machine.tell("toolStateChanged", toolSn="T1", portNo=1, toolState="TOOL MOUNTED")
    assert [(each["serial"], each["state"]) for each in rig.items("tools?equipment=SMT_02")] == [("T1", "MOUNTED")]
    assert rig.api("DELETE", "tools/T1").status == 204
    assert rig.items("tools?equipment=SMT_02") == [] and rig.api("GET", "tools/T1").status == 404


def test_tool_usage_adds_up_in_each_form_until_the_tool_is_worn_out(rig, machine):
    rig.api("PUT", "tools/T1", {"life": 10, "warning": 5})
    for fields in ({"toolUsageList": [{"toolSn": "T1", "usageCount": 5}]}, {"toolList": [{"toolSn": "T1"}]}):
        machine.tell("toolUsageReport", productSn=product("P1"), **fields)
    machine.tell("toolUsageReport", productSn=product("P1"), toolSn="T1", usedQty=4)
    assert [(each["wear"], each["used"]) for each in rig.data("tool.wear")] == [("warning", 5), ("worn_out", 10)]
    assert [event["data"]["amount"] for event in rig.items("cells/P1/history")] == [5, 1, 4]
    assert rig.api("PUT", "tools/T1", {"used": 0}).json.items() >= {"wear": "ok", "life": 10}.items()


@pytest.mark.parametrize(
    ("path", "body", "words"),
    [
        ("tools/T1", {"life": -1}, "life"),
        ("tools/T1", {"life": 5, "warning": 6}, "warning"),
        ("materials/R1", {"block": True}, "block: no such field"),
    ],
)
def test_a_faulty_change_names_its_field(rig, path, body, words):
    answer = rig.api("PUT", path, body)
    assert answer.status == 400 and words in answer.json["message"]
