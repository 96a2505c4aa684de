import json
import re

import pytest

from gateway.base.errors import SetupError
from plugins.aii.catalogue import MESSAGE_TYPES
from tests.support.aii import Reporter, accepted, headers, message, product


@pytest.mark.parametrize(
    ("name", "fields", "code", "words"),
    [
        ("alarmReport", {"alarmState": "SET"}, "09012003", "alarmId: missing"),
        ("alarmReport", {"alarmId": "1", "alarmState": "success"}, "09012003", "alarmState: expected one of"),
        ("alarmReport", {"alarmId": "x" * 600, "alarmState": "SET"}, "09012004", "alarmId"),
        ("equipmentProcessStateChanged", {"curProcessState": {"state": "NAP"}}, "03012003", "curProcessState.state"),
        ("operatorLoginStateChanged", {"loginState": "LOGIN"}, "04012003", "operatorAccount"),
        ("processDataReport", {"productSn": {"value": None}}, "05022003", "productSn: missing"),
        ("processDataReport", {"productSn": {"type": "SN"}}, "05022003", "productSn.value: missing"),
        ("processDataReport", {"productSn": " "}, "05022003", "productSn: empty"),
        (
            "materialConsumptionReport",
            {"materialComsuptionList": [{"materialSn": "R"}]},
            "06022003",
            "[0]: consumedQty",
        ),
        ("toolUsageReport", {"productSn": "P"}, "07022003", "toolUsageList"),
        ("recipeParameterRequest", {"recipe": {"name": None, "version": "1"}}, "08022003", "recipe.name"),
        ("recipeParameterRequest", {"recipe": {"name": "SUCCESS"}}, "08023001", "no recipe"),
        ("equipmentDataReport", {"equipmentDataValueList": [1]}, "10012003", "equipmentDataValueList[0]"),
        ("heartbeatRequest", {"monitorMode": "SHOUT"}, "01032003", "monitorMode"),
        ("teaBreakReport", {}, "00003001", "teaBreakReport"),
    ],
)
def test_a_faulty_report_is_refused_by_code_and_field_and_leaves_nothing(rig, machine, name, fields, code, words):
    before = len(rig.events())
    reply = machine.send(name, **fields)
    assert reply["replyCode"] == code
    assert words in reply["replyMessage"] and "success" not in reply["replyMessage"].lower()
    assert len(rig.events()) == before


@pytest.mark.parametrize("sign", [None, "SMT", "68_", "site_SMT"])
def test_a_request_must_name_its_machine(rig, sign):
    answer = rig.post("/aii/heartbeatRequest", message(), {"X-Sign": sign} if sign else {})
    assert (answer.status, answer.json["replyCode"]) == (200, "01032001")
    assert "X-Sign" in answer.json["replyMessage"]
    assert rig.items("equipment") == []


def test_a_broken_body_is_refused_under_its_id(rig):
    reply = rig.post("/aii/alarmReport", b'{"messageId": "abc", "alarmId": [', headers()).json
    assert (reply["messageId"], reply["replyCode"]) == ("abc", "09012002")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "gb18030"])
def test_windows_encodings_and_loose_paths_are_read(rig, encoding):
    body = json.dumps(message(TextMessage="缺料"), ensure_ascii=False).encode(encoding)
    answer = rig.post("/AII/TerminalMessageRequest/", body, headers("贴片_1"))
    accepted(answer.json)
    assert "content-encoding" not in answer.headers
    assert [(each["equipment"], each["text"]) for each in rig.data("equipment.message")] == [("贴片_1", "缺料")]


def test_an_unknown_machine_can_be_refused_and_a_listed_one_is_not(make_rig):
    rig = make_rig('[[aii.machine]]\ncode = "LISTED"', 'unknown_equipment = "refuse"')
    assert Reporter(rig, link=False).send("heartbeatRequest")["replyCode"] == "01033002"
    assert Reporter(rig, "LISTED").get()["online"]


def test_a_report_is_not_accepted_before_it_is_on_disk_and_heartbeats_go_on(rig, machine):
    rig.disk.error, report = OSError("no space"), message(productSn=product("P1"), processData={"a": 1})
    answer = rig.post("/aii/processDataReport", report, headers())
    assert (answer.status, answer.json["replyCode"]) == (503, "05025001")
    machine.tell("heartbeatRequest")
    rig.disk.error = None
    accepted(rig.post("/aii/processDataReport", report, headers()).json)
    rig.restart()
    accepted(rig.post("/aii/processDataReport", report, headers()).json)
    assert len(rig.events("product.data")) == 1


def test_fields_of_a_machines_maker_are_kept(rig, machine):
    machine.move("P1", "PRODUCT_STARTED", laneWidth=120)
    assert rig.data("product.state")[0]["extra"] == {"laneWidth": 120}


def test_each_message_has_a_reply_code_of_its_own():
    numbers = [entry.number for entry in MESSAGE_TYPES]
    assert len(set(numbers)) == len(numbers) and all(re.fullmatch(r"\d{4}", each) for each in numbers)


@pytest.mark.parametrize(
    ("toml", "words"),
    [
        ("[aii]\npass_codes = []", "pass_codes is empty"),
        ('[aii.causes]\nbroken = "1"', 'no "broken"'),
        ('[aii.decider]\nurl = "mes/decide"', "no scheme"),
        ('[[aii.machine]]\ncode = "A"\n[[aii.machine]]\ncode = "A"', "listed twice"),
    ],
)
def test_faulty_settings_name_the_cause(make_rig, toml, words):
    with pytest.raises(SetupError, match=words):
        make_rig(toml)
