import json
import re

import lmdb
import pytest

from gateway.plant.cycling.channels import STATES
from plugins.tpt.framing import frame


def channel(rig, number):
    return next(each for each in rig.items("equipment/TPT-001/channels") if each["channel"] == number)


def apply_snapshot(cabinet, **states):
    listed = [{"ch": name[1:], "state": state} for name, state in states.items()]
    return cabinet.ask("STATUS_ALL", connection_state="F0", channels=listed)


@pytest.mark.parametrize("form", ["prefix", "prefix+crlf", "crlf"])
def test_an_ack_is_strict_and_framed_in_kind(rig, form):
    cabinet = rig.cabinet("櫃一", form)
    cabinet.feed(
        frame(json.dumps(cabinet.message("STATUS", msg_id="A1", channel="ch5", state="RUNNING")).encode(), form)
    )
    raw = cabinet.take()
    body = re.search(rb"\{.*\}", raw).group()
    ack = json.loads(body)
    assert raw == frame(body, form) and raw.isascii() and re.fullmatch("[0-9A-F]{16}", ack.pop("msg_id"))
    assert ack == {
        "type": "STATUS_ACK",
        "timestamp": "2026-03-02T08:00:00+08:00",
        "work_station_name": "櫃一",
        "reply_to": "A1",
        "channel": "CH005",
        "ack": "OK",
        "message": "",
    }


def test_a_line_end_that_comes_after_the_first_ack_is_made_up_for(rig):
    cabinet = rig.cabinet()
    cabinet.feed(b"\r\n")
    assert cabinet.take() == b"\r\n"


@pytest.mark.parametrize(
    ("sent", "state"), [*((s.upper(), s) for s in STATES), ("stop", "StandBy"), ("RusmeFailed", "ResumeFailed")]
)
def test_each_state_is_known_and_an_alerting_one_sets_an_alarm(rig, sent, state):
    cabinet = rig.cabinet()
    cabinet.ask("STATUS", channel="001", state=sent, message="OVP")
    assert (channel(rig, 1)["state"], rig.items("equipment")[0]["state"]) == (state, STATES[state])
    assert [(a["code"], a["text"]) for a in rig.items("alarms")] == [("CH001", "OVP")] * (STATES[state] == "Alerting")
    cabinet.ask("STATUS", channel="001", state="StandBy")
    assert rig.items("alarms") == [] and len(rig.events("alarm.set")) == len(rig.events("alarm.cleared"))


def test_an_unknown_state_is_kept_and_flagged(rig):
    assert rig.cabinet().ask("STATUS", channel="CH001", state="Pre-Heat")["ack"] == "OK"
    assert rig.data("channel.state")[0].items() >= {"state": "Pre-Heat", "unknown_state": True}.items()
    assert channel(rig, 1)["unknown_state"]


def test_every_status_is_an_event_and_a_survey_gives_only_changes(rig):
    cabinet = rig.cabinet()
    apply_snapshot(cabinet, c1="RUNNING", c2="STOP")
    cabinet.ask("STATUS", channel="CH001", state="Running")
    apply_snapshot(cabinet, c1="RUNNING", c2="ALARM")
    assert [(each["channel"], each["previous"], each["state"]) for each in rig.data("channel.state")] == [
        (1, None, "Running"),
        (2, None, "StandBy"),
        (1, "Running", "Running"),
        (2, "StandBy", "Alarm"),
    ]
    assert rig.items("equipment")[0]["details"]["connection_state"] == "F0"


def test_a_cabinet_runs_while_any_channel_does(rig):
    cabinet = rig.cabinet()
    for states in [("RUNNING", "ALARM"), ("FINISH", "ALARM"), ("FINISH", "OFFLINE"), ("OFFLINE", "OFFLINE")]:
        apply_snapshot(cabinet, c1=states[0], c2=states[1])
    assert [each["state"] for each in rig.data("equipment.state")] == ["Running", "Alerting", "Waiting", "Down"]


def test_a_state_repeats_only_the_last_word_on_its_channel(rig):
    cabinet = rig.cabinet()
    running = cabinet.message("STATUS", msg_id="1", channel="CH001", state="Running")
    other, paused = running | {"channel": "CH002"}, running | {"state": "Paused"}
    cabinet.send(running, running | {"timestamp": "later"}, other, running, paused, running)
    apply_snapshot(cabinet, c1="FINISH")
    rig.restart()
    rig.cabinet().send(running, running)
    states = [each["state"] for each in rig.data("channel.state") if each["channel"] == 1]
    assert states == ["Running", "Paused", "Running", "Finish", "Running"]


@pytest.mark.parametrize(
    "write",
    [
        lambda text: text.encode("cp950"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-8-sig") + b"\0",
        lambda text: json.dumps(text).encode(),
        lambda text: text.replace("work_station_name", "workStationName").replace("msg_id", "MsgId").encode(),
        lambda text: text.replace('"20260302080000"', "20260302080000").replace('"CH007"', "7").encode(),
        lambda text: text.replace("\\\\", "\\").encode("cp950"),
        lambda text: text.replace('"REPORT"', '"report"').replace("}", ",}").encode(),
    ],
)
def test_what_windows_software_sends_counts_as_the_clean_message(rig, write):
    cabinet = rig.cabinet()
    clean = cabinet.message("REPORT", msg_id="20260302080000", channel="CH007", record_path="D:\\許功蓋\\record\\a.fud")
    acks = cabinet.send(write(json.dumps(clean, ensure_ascii=False)), clean)
    assert [(ack["type"], ack["ack"], ack["reply_to"]) for ack in acks] == [("REPORT_ACK", "OK", clean["msg_id"])] * 2
    assert [each["record_path"] for each in rig.data("channel.report")] == [clean["record_path"]]


@pytest.mark.parametrize(
    "path",
    [
        r"C:\ThinkLab\record\007_a.fud",
        r"C:\record\test\new.fud",
        r"\\nas\records\b.fud",
        r"\\nas\users\u1.fud",
        "D:\\new\\",
    ],
)
def test_a_path_arrives_intact_with_single_or_double_backslashes(rig, path):
    cabinet = rig.cabinet(form="crlf")
    single = json.dumps(cabinet.message("REPORT", record_path="@", channel="1")).replace("@", path).encode()
    cabinet.send(single, cabinet.message("REPORT", channel="1", record_path=path))
    assert [each["record_path"] for each in rig.data("channel.report")] == [path, path]


def test_unknown_fields_are_kept(rig):
    rig.cabinet().ask("STATUS", channel="1", state="Running", voltage=3.7)
    assert rig.data("channel.state")[0]["extra"] == {"voltage": 3.7}


@pytest.mark.parametrize(
    ("kind", "fields", "cause"),
    [
        ("STATUS", {"state": "Running"}, "channel: missing"),
        ("STATUS", {"channel": "CH0", "state": "Running"}, "channel: expected a channel"),
        ("STATUS", {"channel": "CH4097", "state": "Running"}, "limits.channels"),
        ("STATUS", {"channel": "1", "state": ["Running"]}, "state: expected text"),
        ("STATUS", {"channel": "1", "state": "x" * 513}, "limits.identifier_chars"),
        ("STATUS", {"channel": "1", "state": "Running", "work_station_name": "TPT-002"}, 'linked as "TPT-001"'),
        ("LINK", {"state": "Online-Auto", "work_station_name": "TPT-002"}, 'linked as "TPT-001"'),
        ("LINK", {"state": "Sideways"}, "state: expected Online-Auto"),
        ("STATUS_ALL", {"channels": [{"ch": "1", "state": "STOP"}, {"ch": "x", "state": "STOP"}]}, "channels[1].ch"),
        ("REPORT", {"channel": "1"}, "record_path: missing"),
        ("REPORT", {"channel": "1", "record_path": "a", "x": json.loads("[" * 64 + "]" * 64)}, "limits.json_depth"),
        ("HELLO", {}, "type: expected LINK"),
    ],
)
def test_a_bad_message_gets_ng_in_its_turn_and_changes_nothing(rig, kind, fields, cause):
    cabinet = rig.cabinet()
    bad, good = cabinet.message(kind, **fields), cabinet.message("STATUS", channel="9", state="Paused")
    first, refusal, last = cabinet.send(good, bad, good)
    assert (refusal["type"], refusal["ack"], refusal["reply_to"]) == (kind + "_ACK", "NG", bad["msg_id"])
    assert cause in refusal["message"] and first["ack"] == last["ack"] == "OK"
    assert [each["channel"] for each in rig.data("channel.*")] == [9] and len(rig.items("equipment")) == 1


def test_a_frame_that_is_no_json_is_answered_as_far_as_it_can_be_read(rig):
    cabinet = rig.cabinet()
    cut, noise = cabinet.send(b'{"type":"REPORT","msg_id":"A7","channel":"CH003","record_pa', b"noise")
    assert (cut["type"], cut["reply_to"], cut["channel"], cut["ack"]) == ("REPORT_ACK", "A7", "CH003", "NG")
    assert noise["ack"] == "NG" and not cabinet.closed


def test_an_ack_is_never_answered(rig):
    cabinet = rig.cabinet()
    assert cabinet.send(cabinet.message("START_ACK"), cabinet.message("RSP_STATUS_ACK", ack="OK")) == []


def test_nothing_is_taken_before_a_link(rig):
    assert "LINK first" in rig.cabinet(link=False).ask("STATUS", channel="1", state="Running")["message"]


def test_unknown_equipment_can_be_refused(make_rig):
    rig = make_rig('[[equipment]]\ncode = "TPT-001"\nworkplace = "FORMATION"', 'unknown_equipment = "refuse"')
    stranger = rig.cabinet("TPT-002", link=False)
    assert "not registered" in stranger.ask("LINK", state="Online-Auto")["message"]
    assert stranger.ask("STATUS", channel="1", state="Running")["ack"] == "NG"
    rig.cabinet()
    assert [(each["code"], each["workplace"]) for each in rig.items("equipment")] == [("TPT-001", "FORMATION")]


def test_an_ok_waits_for_the_disk_and_a_failed_sync_turns_it_into_ng(rig):
    cabinet = rig.cabinet()
    report = cabinet.message("REPORT", channel="1", record_path="a.fud")
    rig.disk.hold()
    assert cabinet.send(report, report) == []
    rig.disk.error = lmdb.Error("Input/output error")
    rig.disk.release()
    assert [(ack["ack"], "Input/output" in ack["message"]) for ack in cabinet.received()] == [("NG", True)] * 2
    rig.disk.error = None
    assert cabinet.send(report)[0]["ack"] == "OK" and len(rig.events("channel.report")) == 1
