import json

import pytest
from pytest_twisted import ensureDeferred
from twisted.internet.defer import Deferred

from gateway.app.simulator import SimulatorContext
from gateway.plant.tracking import cells
from plugins.inspection.routes import ALARM, BASE, RESULT, STATUS
from plugins.inspection.simulator import simulate
from tests.support.common import HOST, SECRET
from tests.support.live import eventually, runtime

HEAD = {"id": "r-1", "device_name": "Camera", "device_code": "AOI-1", "line_code": "L3"}
TAIL = {"createon": "2026-03-02 08:00:00", "createuser": "op7"}
RECORD = HEAD | {"out_barcode": "C1", "seat_code": 1, "order_no": "", "detection_scheme": "A", "product_type": 2}
RECORD |= {"detection_type": "weld", "detection_result": True, "detection_detail": "", "error_code": 0}
RECORD |= {"error_message": ""} | TAIL
TAKEN = {"tag": 1, "message": "OK", "description": ""}


def result(rig, **fields):
    return rig.post(BASE + RESULT, RECORD | fields).json


def status(rig, code, kind="OPRTATIONSTATE"):
    return rig.post(BASE + STATUS, HEAD | TAIL | {"status_type": kind, "status_code": code}).json


def alarm(rig, code, **fields):
    return rig.post(BASE + ALARM, HEAD | TAIL | {"alarm_code": code, "alarm_type": 3} | fields).json


def active(rig):
    return [(each["code"], each["instance"]) for each in rig.items("alarms")]


def cell_status(rig):
    return rig.api("GET", "cells/C1").json["status"]


def test_a_result_survives_a_kill_and_is_in_the_history_of_its_serial(rig):
    assert result(rig, order_no="PO-1", lens="wide") == TAKEN
    rig.restart()
    (event,) = rig.items("cells/C1/history")
    expected = {"serial": "C1", "passed": True, "order": "PO-1", "measured_at": "2026-03-02T08:00:00.000+08:00"}
    assert event["data"].items() >= (expected | {"equipment": "AOI-1", "extra": {"lens": "wide"}}).items()
    assert rig.api("GET", "cells/C1").json["order"] == "PO-1"
    assert rig.api("GET", "equipment/AOI-1").json["name"] == "Camera"


def test_only_the_whole_content_makes_a_repeat(rig):
    for fields in ({}, {"createon": "2026-03-02 08:00:03"}, {"out_barcode": "C2"}, {}):
        assert result(rig, **fields) == TAKEN
    assert [each["serial"] for each in rig.data("inspection.recorded")] == ["C1", "C2"]


CLEAN = json.dumps(RECORD)


@pytest.mark.parametrize(
    "body",
    [
        CLEAN.replace("out_barcode", "out barcode").replace("true", '"True"').encode(),
        (CLEAN[:-1] + ", // done\n}").encode("utf-16"),
        CLEAN[1:-1].encode(),
        CLEAN[:-1].encode(),
    ],
    ids=["spelling", "comment", "no braces", "no closing brace"],
)
def test_a_slip_makes_no_difference(make_rig, body):
    clean, sloppy = make_rig(), make_rig()
    assert sloppy.post(BASE.lower() + "/ReceiveInspectionInfo/", body).json == result(clean)
    assert sloppy.data("inspection.recorded") == clean.data("inspection.recorded")


def test_a_report_that_was_cut_off_is_refused(rig):
    assert rig.post(BASE + RESULT, CLEAN[: CLEAN.index(', "createuser')].encode()).json["tag"] == 0


@pytest.mark.parametrize(("field", "value"), [("detection_result", "maybe"), ("out_barcode", " ")])
def test_a_refusal_names_the_field(rig, field, value):
    reply = result(rig, **{field: value})
    assert (reply["tag"], reply["description"]) == (0, "bad_input") and field in reply["message"]
    assert rig.events("inspection.*") == []


@pytest.mark.parametrize(
    ("hours_after_eight", "written", "meant"),
    [(7, "02 03:00:00", "02T15:00"), (7, "02 09:00:00", "02T09:00"), (16, "03 12:00:00", "03T00:00")],
)
def test_a_twelve_hour_clock_is_told_by_the_time_of_receipt(rig, hours_after_eight, written, meant):
    rig.runtime.wall_offset += hours_after_eight * 3600
    result(rig, createon=f"2026-03-{written}")
    assert rig.data("inspection.recorded")[0]["measured_at"].startswith(f"2026-03-{meant}")


def test_a_store_that_cannot_write_gives_503_and_the_retry_counts(rig):
    rig.disk.error = OSError("no space")
    answer = rig.post(BASE + RESULT, RECORD)
    assert (answer.status, answer.json["tag"]) == (503, 0)
    rig.disk.error = None
    assert result(rig) == TAKEN and len(rig.data("inspection.recorded")) == 1


def test_a_cell_is_ng_until_every_failed_check_has_passed(rig):
    steps = [("weld", False, "NG"), ("height", False, "NG"), ("label", True, "NG"), ("weld", True, "NG")]
    for check, passed, expected in [*steps, ("height", True, "OK")]:
        result(rig, detection_type=check, detection_result=passed)
        assert cell_status(rig) == expected


def test_a_retest_does_not_overrule_a_person(rig):
    result(rig, detection_result=False)
    for word in ("Hold", "NG"):
        rig.write(cells.update, "C1", "ops", status=word)
    result(rig, id="r-2")
    assert cell_status(rig) == "NG"


def test_results_can_leave_the_status_alone(make_rig):
    rig = make_rig("[inspection]\nsets_cell_status = false")
    result(rig, detection_result=False)
    assert cell_status(rig) == "OK"


def test_control_state_and_operating_state_are_separate(rig):
    for word in ("Operation", "Operation", "pause", "HALT", "报警"):
        assert status(rig, word) == TAKEN
    assert status(rig, "Manual", "CONTROLSTATE") == TAKEN
    assert [each["state"] for each in rig.data("equipment.state")] == ["Running", "Waiting", "Down", "Alerting"]
    device = rig.api("GET", "equipment/AOI-1").json
    assert (device["state"], device["details"]["control_state"]) == ("Alerting", "Manual")


def test_an_unknown_status_is_kept_and_changes_no_state(rig):
    status(rig, "Operation")
    reply = status(rig, "Reset")
    assert reply["tag"] == 1 and "Reset" in reply["description"]
    assert rig.data("inspection.status")[0]["code"] == "Reset"
    assert rig.api("GET", "equipment/AOI-1").json["state"] == "Running"


def test_an_alarm_is_cleared_by_its_id(rig):
    for alarm_id in ("a", "b", "b"):
        alarm(rig, 17, id=alarm_id)
    rig.restart()
    assert alarm(rig, "0", id="a") == TAKEN
    assert active(rig) == [("17", "b")] and len(rig.data("alarm.set")) == 2
    assert "no alarm" in alarm(rig, 0, id="c")["description"]
    alarm(rig, 17, id="a")
    assert active(rig) == [("17", "a"), ("17", "b")]


def test_the_seven_levels_are_kept(rig):
    for level in range(1, 8):
        alarm(rig, f"E{level}", alarm_type=level)
    kept = {each["level"]: each["level_name"] for each in rig.items("alarms")}
    assert list(kept) == list(range(1, 8)) and len(set(kept.values())) == 7 and kept[5] == "safety_stop"


def test_a_device_that_never_clears_its_alarms_has_a_bound(make_rig):
    rig = make_rig("[inspection]\nactive_alarms = 2")
    for code in (3, 1, 2):
        rig.advance(1)
        reply = alarm(rig, code, id=str(code))
    assert "inspection.active_alarms" in reply["description"] and active(rig) == [("1", "1"), ("2", "2")]


def test_a_silent_device_goes_offline(make_rig):
    rig = make_rig("[inspection]\noffline_after_s = 5")
    result(rig)
    rig.advance(6)
    assert [each["online"] for each in rig.data("equipment.link")] == [True, False]


@ensureDeferred
async def test_the_simulator_uses_all_three_routes(make_live):
    live = make_live()
    context = SimulatorContext(runtime, {name: (HOST, port) for name, port in live.ports.items()}, ("ops", SECRET))
    context.speed = 1000
    running = Deferred.fromCoroutine(simulate(context))
    await eventually(lambda: live.events("alarm.cleared"))
    running.addErrback(lambda _: None).cancel()
    await context.http.close()
    assert live.events("inspection.recorded") and live.events("equipment.state")


def test_a_verdict_may_be_written_as_ok_or_ng(rig):
    assert [result(rig, detection_result=word) for word in ("ok", "NG")] == [TAKEN] * 2
    assert [each["passed"] for each in rig.data("inspection.recorded")] == [True, False]


def test_a_report_of_the_control_state_never_changes_the_operating_state(rig):
    status(rig, "Operation")
    assert "status_type" in status(rig, "Halt", "CONTROLSTATE")["description"]
    assert rig.api("GET", "equipment/AOI-1").json["state"] == "Running"
    assert [each["code"] for each in rig.data("inspection.status")] == ["Halt"]
