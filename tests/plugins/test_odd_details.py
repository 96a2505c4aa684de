"""A detail that cannot be read does not cost a device its record, in any dialect."""

import json
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from gateway.intake.json_reader import JsonReader
from gateway.plugin import BadInput, read_time
from tests.support import aii, machines

BERLIN = ZoneInfo("Europe/Berlin")
RESULT = "/api/ReceiveDetectiontInfo/ReceiveInspectionInfo"
FAILED_CHECK = {"device_code": "AOI", "out_barcode": "C1", "detection_result": False}


def status(rig):
    return rig.api("GET", "cells/C1").json["status"]


@pytest.mark.parametrize(
    "number",
    [
        *("nan", "-nan", "NAN", "inf", "-INF", "-nan(ind)", "nan(snan)", "1.#INF", "-1.#IND00", "1.#QNAN", "NaNQ"),
        *("∞", "-∞", "+3.5", "- 3.5", ".5", "-.5", "5.", "+1.2E+00", "0x1F", "16#FF", "3.5f", "3,65", "1_000"),
        *("****", "####", "---.--", "T#5s", "DT#2026-03-01-08:00:00"),
    ],
)
def test_a_number_as_c_or_a_plc_prints_it_is_kept_as_text(number):
    fields, _ = JsonReader("utf-8", 9).read(f'{{"a": {number}, "b": [1,2], "c":{number}}}'.encode())
    assert fields == {"a": number, "b": [1, 2], "c": number}


@pytest.mark.parametrize(
    "text",
    ["非数字", "负无穷大", "n. def.", "OL", "N/A", "−3.5", "3.7 V", "1,234.5", "1 234,5", "<0.001", "????", "25℃"],
)
def test_whatever_a_device_prints_in_place_of_a_number_is_kept_as_text(text):
    raw = f'{{"a": {text}, "b": [OL, 2], "c": {text} // ohm\n, "d":{text}}}'.encode()
    assert JsonReader("utf-8", 9, bare_values=True).read(raw)[0] == {"a": text, "b": ["OL", 2], "c": text, "d": text}


@pytest.mark.parametrize(("text", "kept"), [("非数字", "非数字"), ("", ""), ("None", ""), ("undefined", "")])
def test_a_cell_fails_although_its_value_is_a_bare_word_or_nothing(rig, text, kept):
    body = json.dumps(machines.request(TrayBarcode="T1", SerialNos=[machines.result("C1", "ng", value="?")]))
    reply = rig.post("/api/MachineIntegration/AgingOutput", body.replace('"?"', text).encode("gb18030")).json
    assert "kept as text" in reply["MOMMessage"]
    assert (status(rig), rig.data("cell.result")[0]["parameters"][0]["value"]) == ("NG", kept)


@pytest.mark.parametrize("body", [b'{"status": }', b'{"status": Hold}'])
def test_an_operators_request_has_to_quote_its_values(rig, body):
    assert rig.api("PUT", "cells/C1", body).status == 400


def test_a_part_is_taken_off_although_its_life_is_no_number(rig):
    part = {"PartNo": "K", "Location": "L"}
    machines.call(rig, "PartUpload", PartInfo=[part | {"UseLifetime": "900"}])
    reply = machines.call(rig, "PartDownload", PartInfo=[part | {"UseLifetime": "nan"}])
    assert reply["Success"] and "UseLifetime" in reply["MOMMessage"]
    assert rig.data("part.*")[-1]["extra"] == {"UseLifetime": "nan"}
    shown = rig.api("GET", "parts/K").json
    assert not shown["equipment"] and shown["remaining_life"] == 900


def test_an_open_probe_and_an_odd_slot_leave_a_tray_its_verdicts(rig):
    machines.call(rig, "AgingInput", TrayBarcode="T1", SerialNos=machines.seats("C1"))
    cell = {"SerialNo": "C1", "SerialNoResult": False, "SlotNo": "A1", "ParameterInfo": [7, {"Value": "?"}]}
    body = json.dumps(machines.request(TrayBarcode="T1", OpFlag="auto", SerialNos=[cell])).replace('"?"', "-nan")
    reply = rig.post("/api/MachineIntegration/AgingOutput", body.encode()).json
    assert reply["Success"] and "kept as text" in reply["MOMMessage"] and "kept as sent" in reply["MOMMessage"]
    (result,) = rig.data("cell.result")
    assert (status(rig), result["parameters"][0]["value"], result["extra"]["SlotNo"]) == ("NG", "-nan", "A1")


def test_a_state_counts_although_its_time_is_ambiguous(rig):
    reply = machines.call(rig, "EqptStatus", StatusCode="Down", StartDate="5/6/2020")
    assert "ChangeTime" in reply["MOMMessage"]
    state = rig.data("equipment.state")[-1]
    assert (state["state"], state["changed_at"], state["extra"]) == ("Down", None, {"ChangeTime": "5/6/2020"})


@pytest.mark.parametrize(
    "text",
    [
        "0000-00-00 00:00:00",
        "1/1/0001 12:00:00 AM",
        "/Date(-62135596800000)/",
        "1899-12-30",
        "7/8/2025",
        "noon",
        "DT#1990-01-01-00:00:00",
        "260302080000",
    ],
)
def test_a_check_with_an_unusable_time_has_the_time_of_its_receipt(rig, text):
    reply = rig.post(RESULT, FAILED_CHECK | {"createon": text}).json
    (check,) = rig.data("inspection.recorded")
    assert (reply["tag"], status(rig)) == (1, "NG") and "createon" in reply["description"]
    assert (check["measured_at"], check["device_time"]) == ("2026-03-02T08:00:00.000+08:00", text)


def test_a_check_keeps_fields_of_another_shape_as_sent(rig):
    odd = {"createon": [2026, 3, 2, 8, 0], "error_code": [3, 4], "error_message": {"en": "gap"}}
    assert rig.post(RESULT, FAILED_CHECK | odd).json["tag"] == 1
    assert (status(rig), rig.data("inspection.recorded")[0]["extra"]) == ("NG", odd)


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("2026-03-01 24:00:00", "2026-03-02T00:00:00+01:00"),
        ("2026-03-01T24:00:00Z", "2026-03-02T00:00:00+00:00"),
        ("20260301240000", "2026-03-02T00:00:00+01:00"),
        ("2026-03-01T23:59:60", "2026-03-01T23:59:59+01:00"),
        ("Sun Mar 01 08:00:00 CET 2026", "2026-03-01T08:00:00+01:00"),
        ("Sun Mar 01 08:00:00 GMT+08:00 2026", "2026-03-01T08:00:00+08:00"),
        ("Sun Mar  1 08:00:00 2026", "2026-03-01T08:00:00+01:00"),
        ("2026-03-01T08:00+08:00[Asia/Shanghai]", "2026-03-01T08:00:00+08:00"),
        ("DT#2026-03-01-08:00:00", "2026-03-01T08:00:00+01:00"),
        ("DT#2026-3-1-8:0:0.000", "2026-03-01T08:00:00+01:00"),
        ("2026-03-01 08:00:00\0\0", "2026-03-01T08:00:00+01:00"),
        ("2026-03-01 08:00:00 GMT+8", "2026-03-01T08:00:00+08:00"),
        ("DTL#2026-03-01-08:00:00.250000000", "2026-03-01T08:00:00.250000+01:00"),
    ],
)
def test_the_times_of_java_c_and_plcs_are_read(text, time):
    assert read_time(text, BERLIN).isoformat() == time


def test_the_abbreviation_of_another_zone_is_not_guessed():
    with pytest.raises(BadInput):
        read_time("Sun Mar 01 08:00:00 CST 2026", BERLIN)


@pytest.mark.parametrize(("hour", "offset"), [(0, "+02:00"), (1, "+01:00")])
def test_a_time_in_the_repeated_autumn_hour_is_the_one_near_its_receipt(hour, offset):
    received = datetime(2027, 10, 31, hour, 31, tzinfo=UTC).timestamp()
    assert read_time("2027-10-31 02:30:00", BERLIN, near=received).isoformat() == "2027-10-31T02:30:00" + offset


@pytest.mark.parametrize("base", ["/aii", "/aii/"])
def test_an_assembly_machine_may_append_the_message_name_to_either_base_url(rig, base):
    assert rig.post(base + "heartbeatRequest", aii.message(), aii.headers()).json["replyCode"] == "00000000"


def test_a_product_fails_although_its_ports_are_names(rig):
    tools, materials = [{"toolSn": "N4", "portNo": "A1"}], [{"materialSn": "R1", "portNo": "F-2"}]
    fields = {"productSn": "C1", "productState": "PRODUCT_COMPLETED", "processResult": {"code": "01"}}
    body = aii.message(**fields, toolList=tools, materialList=materials)
    reply = rig.post("/aii/productProcessStateChanged", body, aii.headers()).json
    assert reply["replyMessage"].startswith("success; warning: toolList[0].portNo") and status(rig) == "NG"
    (state,) = rig.data("product.state")
    assert state["tools"] == [{"tool": "N4", "port": "A1", "details": {"portNo": "A1"}}]
    assert state["materials"] == [{"material": "R1", "port": "F-2", "details": {"portNo": "F-2"}}]


def test_a_waiting_machine_is_stopped_if_its_materials_could_not_be_checked(rig):
    fields = {"productSn": "C1", "productState": "PRODUCT_STARTED", "monitorMode": "INTERRUPT", "materialList": "R1,R2"}
    rig.post("/aii/productProcessStateChanged", aii.message(**fields), aii.headers())
    assert rig.data("product.state")[0]["extra"] == {"materialList": "R1,R2"}
    assert any("materialList could not be read" in str(each) for each in rig.data())


def test_samples_with_an_unreadable_time_are_kept(rig):
    body = aii.message(sampleTime="noon", equipmentDataValueList={"T": 3})
    assert "sampleTime" in rig.post("/aii/equipmentDataReport", body, aii.headers()).json["replyMessage"]
    (data,) = rig.data("equipment.data")
    assert (data["sample_time"], data["extra"]) == ("2026-03-02T08:00:00.000+08:00", {"sampleTime": "noon"})


def test_a_channels_state_counts_although_its_message_is_an_object(rig):
    assert rig.cabinet().ask("STATUS", channel="CH001", state="Alarm", message={"code": 7})["ack"] == "OK"
    assert rig.data("channel.state")[-1]["extra"] == {"message": {"code": 7}}


def test_a_product_fails_although_its_position_is_a_name(rig):
    body = aii.message(productSn=aii.product("C1", position="A1"), processResult={"code": "01"})
    rig.post("/aii/processDataReport", body, aii.headers())
    assert (status(rig), rig.data("product.data")[0]["extra"]) == ("NG", {"productSn.position": "A1"})


def test_a_material_is_traced_although_its_quantity_is_no_number(rig):
    body = aii.message(productSn="C1", materialComsumptionList=[{"materialSn": "R1", "consumedQty": "nan"}])
    assert "consumedQty" in rig.post("/aii/materialConsumptionReport", body, aii.headers()).json["replyMessage"]
    (use,) = rig.data("material.consumed")
    assert (use["material"], use["serial"], use["details"]) == ("R1", "C1", {"consumedQty": "nan"})
