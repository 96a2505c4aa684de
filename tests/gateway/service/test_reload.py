import signal

import pytest
from pytest_twisted import ensureDeferred

from gateway.plant.equipment.equipment import EQUIPMENT
from gateway.service.reload import Reloader
from tests.support.common import destination
from tests.support.live import eventually
from tests.support.process import SocketCabinet, wait_until

MES = destination("mes", "http://127.0.0.1:9/events", types=["tray.*"])
OVEN = '\n[[equipment]]\ncode = "OVEN-1"\nworkplace = "AGING"\n'


def reload(rig, toml):
    rig.toml = toml
    outcome = rig.wait(Reloader(rig.gateway, rig.settings, rig.service.configure).reload())
    rig.advance(0)
    return outcome


@ensureDeferred
async def test_sighup_moves_a_destination_and_drops_no_connection_or_event(make_process, make_receiver):
    old, new = make_receiver(), make_receiver()
    process = make_process(destination("mes", old.url)).start()
    cabinet = SocketCabinet(process.ports["tpt"])
    for number in range(1, 61):
        if number == 30:
            await eventually(lambda: old.events("channel.state"))
            process.configure(destination("mes", new.url) + OVEN)
            process.child.send_signal(signal.SIGHUP)
        if number == 60:
            wait_until(lambda: process.items("events?type=settings.reloaded"))
        assert cabinet.ask("STATUS", channel=f"CH{number:03}", state="Running")["ack"] == "OK"
    await eventually(lambda: any(event["data"]["channel"] == 60 for event in new.events("channel.state")))
    heard = {event["data"]["channel"] for receiver in (old, new) for event in receiver.events("channel.state")}
    assert heard == set(range(1, 61))
    assert process.api("GET", "equipment/OVEN-1").json["workplace"] == "AGING"
    cabinet.close()


@pytest.mark.parametrize(
    ("toml", "cause"),
    [
        (OVEN + "[[destination]]\nname = 'other'\nurll = 'x'", 'did you mean "url"'),
        (OVEN + destination("other", "https://127.0.0.1:9", ca_file="missing.pem"), "missing.pem"),
        (destination("a", "nats://127.0.0.1:9", "nats") + destination("b", "nats://127.0.0.1:9", "nats"), "share"),
        (OVEN + OVEN.replace("-1", "-2") + destination("other", "http://127.0.0.1:9"), "limits.equipment"),
    ],
)
def test_a_faulty_file_changes_nothing_and_raises_an_alarm_until_it_is_mended(make_rig, toml, cause):
    limits = "[limits]\nequipment = 1\n"
    rig = make_rig(limits + MES)
    assert cause in reload(rig, limits + toml).fault
    assert [(each["name"], each["active"]) for each in rig.items("destinations")] == [("mes", True)]
    assert rig.items("equipment") == []
    assert [(alarm["code"], cause in alarm["text"]) for alarm in rig.items("alarms")] == [("reload-failed", True)]
    assert reload(rig, limits + MES).fault == ""
    assert rig.items("alarms") == []


def test_other_settings_wait_for_a_restart_and_are_named(rig):
    outcome = reload(rig, "[limits]\nchannels = 2\n[tpt]\ncommand_timeout_s = 1\n" + OVEN)
    assert outcome.needs_restart == ("limits", "tpt")
    assert rig.gateway.settings.limits.channels == 4096
    assert [each["code"] for each in rig.items("equipment")] == ["OVEN-1"]


def test_a_removed_client_loses_its_tokens(make_rig):
    rig = make_rig('[[client]]\nid = "guest"\nsecret = "s"\n')
    guest = {"Authorization": "Bearer " + rig.token("guest")}
    assert rig.api("GET", "status", headers=guest).status == 200
    reload(rig, "")
    assert rig.api("GET", "status", headers=guest).status == 401


def test_a_long_list_of_equipment_is_applied_in_turns(rig):
    rig.toml = "".join(OVEN.replace("-1", f"-{number}") for number in range(100))
    applied = rig.service.configure(rig.settings())
    assert 0 < rig.store.dry_run(EQUIPMENT.count) < 100
    rig.wait(applied)
    assert len(rig.items("equipment")) == 100
