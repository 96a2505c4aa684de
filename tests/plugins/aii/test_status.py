import pytest

from plugins.aii import status
from tests.support.aii import Reporter


def enter(machine, state, sub_state=None, **fields):
    machine.tell("equipmentProcessStateChanged", curProcessState={"state": state, "subState": sub_state}, **fields)
    return machine.get()["state"]


def test_a_machine_opens_and_closes_its_link(rig):
    machine = Reporter(rig, link=False)
    name = "equipmentCommunicationStateChanged"
    machine.tell(name, communicationState="COMMUNICATING", equipmentModelName="WB 9", softwareVersion="2.1")
    shown = machine.get()
    assert (shown["online"], shown["protocol"]) == (True, "aii")
    assert shown["details"].items() >= {"site_id": 68, "model": "WB 9", "software_version": "2.1"}.items()
    machine.tell(name, communicationState="NOT COMMUNICATING")
    assert machine.get("/aii")["communication_state"] == "NOT_COMMUNICATING"
    assert [each["online"] for each in rig.data("equipment.link")] == [True, False]


def test_a_machine_may_ask_for_the_link(rig):
    machine = Reporter(rig, link=False)
    reply = machine.tell("establishCommunicationRequest", equipmentSn="SMT_02", siteId=68, protocolVersion="4.0")
    assert reply["equipmentModelName"] == "mom-gateway" and reply["softwareVersion"]
    assert machine.get()["online"]


def test_three_missed_heartbeats_end_the_link_and_the_next_restores_it(rig, machine):
    rig.advance(170)
    machine.tell("heartbeatRequest")
    rig.advance(179)
    assert machine.get()["online"]
    rig.advance(2)
    assert not machine.get()["online"]
    machine.tell("heartbeatRequest")
    assert machine.get()["online"]


def test_one_machine_can_have_its_own_heartbeat(make_rig):
    rig = make_rig('[[aii.machine]]\ncode = "FAST"\nheartbeat_s = 5')
    fast, usual = Reporter(rig, "FAST"), Reporter(rig)
    rig.advance(16)
    assert (fast.get()["online"], usual.get()["online"]) == (False, True)


def test_a_link_outlives_a_restart_of_the_gateway(rig, machine):
    rig.restart()
    assert enter(machine, "RUN") == "Running"
    assert machine.get()["online"] and "out_of_order" not in rig.data("equipment.state")[0]


def test_reports_outside_a_link_are_recorded_and_flagged(rig):
    machine = Reporter(rig, link=False)
    enter(machine, "IDLE")
    machine.tell("equipmentCommunicationStateChanged", communicationState="NOT_COMMUNICATING")
    assert enter(machine, "PM") == "Maintenance" and not machine.get()["online"]
    flags = [each["out_of_order"] for each in rig.data("equipment.state")]
    assert flags == ["the link was never opened", "the link is closed"]


def test_the_time_is_local_and_has_17_digits(rig, machine):
    rig.advance(1.25)
    assert machine.tell("dateAndTimeRequest")["time"] == "20260302080001250"


def test_the_control_state_is_followed_and_a_gap_is_flagged(rig, machine):
    machine.tell("equipmentControlStateChanged", preControlState="OFFLINE", curControlState="ONLINE-LOCAL")
    machine.tell("equipmentControlStateChanged", preControlState="OFFLINE", curControlState="REMOTE")
    first, second = rig.data("equipment.control")
    assert (first["state"], second["state"], second["previous"]) == ("LOCAL", "REMOTE", "LOCAL")
    assert "out_of_order" not in first and "LOCAL" in second["out_of_order"]
    assert machine.get()["details"]["control_state"] == "REMOTE"


@pytest.mark.parametrize(
    ("state", "sub_state", "expected"),
    [
        *[("RUN", each, "Running") for each in ("EXECUTING", "Gluing", None)],
        *[("RUN", each, "Waiting") for each in ("SETUP", "READY", "Pause")],
        ("IDLE", "Starved", "Waiting"),
        ("DOWN", None, "Down"),
        ("pm", None, "Maintenance"),
    ],
)
def test_process_states_map_to_the_one_vocabulary(machine, state, sub_state, expected):
    assert enter(machine, state, sub_state) == expected
    assert machine.get()["device_state"] == "/".join(filter(None, (state.upper(), sub_state)))


def test_a_machine_runs_while_any_workspace_does(machine):
    enter(machine, "RUN", workspaceNo="01")
    assert enter(machine, "DOWN", workspaceNo=2) == "Running"
    assert enter(machine, "IDLE", workspaceNo="01") == "Down"
    assert [(each["workspace"], each["state"]) for each in machine.get("/aii")["workspaces"]] == [
        ("01", "Waiting"),
        ("2", "Down"),
    ]
    assert enter(machine, "PM") == "Maintenance"


def test_a_state_repeats_only_if_it_was_the_last_word(rig, machine):
    for state in ("RUN", "RUN", "IDLE", "RUN"):
        enter(machine, state, messageId="same")
    assert [each["state"] for each in rig.data("equipment.state")] == ["Running", "Waiting", "Running"]


def test_an_operator_can_put_a_machine_into_maintenance(rig, machine):
    rig.api("PUT", "equipment/SMT_02/aii", {"maintenance": True})
    assert enter(machine, "RUN") == "Maintenance"
    rig.api("PUT", "equipment/SMT_02/aii", {"maintenance": False})
    assert machine.get()["state"] == "Running"


def test_operators_log_in_and_out(rig, machine):
    for account, state in [(None, "LOGOUT"), ("E7", "LOGIN"), ("E8", "LOGOUT")]:
        machine.tell("operatorLoginStateChanged", operatorAccount=account, loginState=state)
    assert machine.get()["details"]["operator"] == "E7"
    machine.tell("operatorLoginStateChanged", operatorAccount="E7", loginState="LOGOUT")
    seen = [(each["operator"], each["logged_in"], "out_of_order" in each) for each in rig.data("operator.login")]
    assert seen == [("E7", True, False), ("E8", False, True), ("E7", False, False)]
    assert [each.type for each in rig.events("staff.*")] == ["staff.logged_in", "staff.logged_out"]


def alarm(machine, state, instance, **fields):
    machine.tell("alarmReport", messageId="same", alarmId="0108", alarmState=state, alarmInstanceId=instance, **fields)
    return [each["instance"] for each in machine.rig.items("alarms")]


def test_alarms_are_told_apart_by_instance(rig, machine):
    alarm(machine, "SET", "a", alarmSeverity="F", alarmCategory="Personal safety", alarmText="门开")
    (shown,) = rig.items("alarms")
    assert (shown["severity"], shown["category"], shown["text"]) == ("F", "Personal safety", "门开")
    assert alarm(machine, "SET", "b") == alarm(machine, "SET", "b") == ["a", "b"]
    assert alarm(machine, "CLEAR", "a") == alarm(machine, "CLEAR", "a") == ["b"]
    assert alarm(machine, "SET", "a") == ["a", "b"]
    assert alarm(machine, "CLEAR", "a") == ["b"]
    assert alarm(machine, "CLEAR", None) == []
    assert (len(rig.events("alarm.set")), len(rig.events("alarm.cleared"))) == (3, 3)


def test_the_clearing_of_an_unknown_alarm_is_flagged(rig, machine):
    alarm(machine, "CLEAR", "a")
    assert rig.data("alarm.cleared")[0]["out_of_order"] == "the alarm was not active"


def test_alarms_that_are_never_cleared_do_not_pile_up(rig, machine, monkeypatch):
    monkeypatch.setattr(status, "MOST_ALARMS", 2)
    for instance in "cba":
        rig.advance(1)
        active = alarm(machine, "SET", instance)
    assert active == ["a", "b"]
