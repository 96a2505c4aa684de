import json

import click
import pytest
import pytest_twisted
from pytest_twisted import ensureDeferred

from gateway.base.errors import StoreUnavailable
from gateway.cli.channels import read_channels
from gateway.cli.main import main
from gateway.delivery.archive import Archive
from plugins.tpt.simulator import Cabinet, connect
from tests.support.common import HOST, destination
from tests.support.live import eventually, runtime

JOB = ("--process", "FORM", "--data-path", "D:\\cells")


@pytest.fixture
def live(make_live, receiver):
    return make_live(destination("mes", receiver.url, types=["made"]))


@pytest_twisted.async_yield_fixture()
async def cabinet(live):
    cabinet = Cabinet("A/1", runtime, channels=4)
    link = connect(cabinet, runtime, HOST, live.ports["tpt"])
    link.startService()
    await eventually(lambda: len(live.events("channel.state")) == 4)
    yield cabinet
    await link.stopService()


def make(live, count=1):
    return live.gateway.write(lambda txn: [txn.emit("made", "cell", {"n": n}) for n in range(count)])


def test_every_command_explains_itself_and_its_options():
    commands = [*main.commands.values()]
    commands += [inner for each in commands for inner in getattr(each, "commands", {}).values()]
    options = [option for each in commands for option in each.params if isinstance(option, click.Option)]
    assert [each.name for each in (*commands, *options) if not each.help] == []


def test_channels_are_written_in_several_ways():
    assert read_channels(None, None, "CH005, 1-3，ch7-ch8,2") == [5, 1, 2, 3, 7, 8]
    for text in ("0", "3-1", "", "all", "1;2"):
        with pytest.raises(click.BadParameter):
            read_channels(None, None, text)


@ensureDeferred
async def test_channel_commands_show_each_answer_and_fail_if_any_is_refused(live, cabinet, on):
    assert (await on(live, "channel", "start", "A/1", "1-2", "-b", "C1", *JOB)).exit_code == 2
    started = await on(live, "channel", "start", "A/1", "1-2", "-b", "C1", "-b", "C2", *JOB)
    assert (started.exit_code, started.stdout) == (0, "CH001  OK\nCH002  OK\n")
    paused = await on(live, "channel", "pause", "A/1", "3,2")
    assert (paused.exit_code, paused.stdout) == (1, "CH003  NG  Channel is not running.\nCH002  OK\n")
    await eventually(lambda: live.data("channel.state")[-1]["state"] == "Paused")
    assert (await on(live, "channel", "list", "A/1")).stdout.splitlines()[3].split() == ["2", "Paused", "C2", "FORM"]
    assert 'no equipment "B"' in (await on(live, "channel", "stop", "B", "1")).stderr


@ensureDeferred
async def test_a_tray_is_started_a_barcode_corrected_and_the_trial_deleted(live, cabinet, on):
    await live.api("PUT", "trays/T1", {"cells": [{"serial": "C1"}, {"serial": "C2"}]})
    await live.api("PUT", "cells/C2", {"status": "Hold"})
    started = await on(live, "channel", "start-tray", "A/1", "T1", *JOB)
    assert started.exit_code == 1 and "is Hold" in started.stdout
    forced = await on(live, "channel", "start", "A/1", "2", "-b", "C2", "--force", "discharge", *JOB)
    assert forced.stdout == 'CH002  OK  warning: cell "C2" is Hold\n'
    assert (await on(live, "channel", "correct", "A/1", "1", "C3")).stdout == "CH001  C3\n"
    assert 'holds "C3", not "C1"' in (await on(live, "channel", "stop", "A/1", "1", "-b", "C1")).stdout
    assert (await on(live, "delete", "tray", "T1")).exit_code == 2
    assert (await on(live, "delete", "tray", "T1", "-y")).stdout == "T1  deleted\n"
    deleted = await on(live, "delete", "cell", "C3", "C1", "-y")
    assert deleted.exit_code == 1 and deleted.stdout.endswith("stop it first\nC1  deleted\n")
    assert "is online" in (await on(live, "delete", "equipment", "A/1", "-y")).stdout


@ensureDeferred
async def test_device_text_cannot_steer_the_terminal(live, cabinet, on):
    cabinet.move(1, "Alarm", "\x1b[2J\x9b[bold]過溫")
    await eventually(lambda: live.events("alarm.set"))
    for command in (["alarms"], ["channel", "list", "A/1"], ["tail", "--no-follow"], ["traffic", "A/1"]):
        for form in ([], ["--json"]):
            shown = (await on(live, *command, *form)).stdout
            assert "[2J" in shown and "[bold]" in shown and "\x1b" not in shown and "\x9b" not in shown


@ensureDeferred
async def test_status_tells_what_is_stuck_and_exits_accordingly(live, cabinet, receiver, on):
    receiver.answer = lambda heard: (500, b"out of order")
    await make(live)
    await eventually(lambda: live.gateway.destinations.status("mes")["last_error"])
    result = await on(live, "status")
    assert (result.exit_code, "1 Waiting" in result.stdout, "HTTP 500 out of order" in result.stdout) == (0, True, True)
    assert (await on(live, "status", "--strict")).exit_code == 1
    assert json.loads((await on(live, "equipment", "--json")).stdout)[0]["code"] == "A/1"
    live.gateway.store.failure = StoreUnavailable("the disk is gone")
    live.gateway.store.after_each_commit.append(
        lambda: setattr(live.gateway.store, "failure", StoreUnavailable("gone"))
    )
    result = await on(live, "status", "--json")
    assert (result.exit_code, "gone" in json.loads(result.stdout)["trouble"]) == (1, True)


@ensureDeferred
async def test_tail_finds_the_last_events_of_a_type_behind_many_others(live, on):
    await make(live, 5)
    await live.gateway.write(lambda txn: [txn.emit("other", "", {}) for _ in range(3000)])
    result = await on(live, "tail", "--no-follow", "-n", 3, "--type", "made", "--json")
    assert [json.loads(line)["data"]["n"] for line in result.stdout.splitlines()] == [2, 3, 4]


@ensureDeferred
async def test_parked_events_are_listed_replayed_and_discarded(live, receiver, on):
    receiver.answer = lambda heard: (500, b"chokes")
    await make(live, 2)
    await eventually(lambda: live.gateway.destinations.status("mes")["last_error"])
    for _ in range(2):
        assert (await on(live, "destination", "park", "mes")).stdout == "Parked 1 event\n"
    assert "parked by ops; last error: HTTP 500 chokes" in (await on(live, "dead-letters", "list")).stdout
    first, _ = json.loads((await on(live, "dead-letters", "list", "mes", "--json")).stdout)
    receiver.answer = lambda heard: (200, {})
    assert (await on(live, "dead-letters", "replay", "mes", first["event"]["sequence"])).exit_code == 0
    assert (await on(live, "dead-letters", "discard", "mes")).exit_code == 2
    assert (await on(live, "dead-letters", "discard", "mes", "--yes")).stdout == "Discarded 1 dead letter\n"
    assert [event["id"] for event in await eventually(lambda: receiver.events("made"))] == [first["event"]["id"]]


@ensureDeferred
async def test_a_time_range_and_archives_are_replayed(make_live, receiver, on):
    live = make_live("[store]\nmax_size_mb = 8" + destination("mes", receiver.url, types=["made"]))
    events = await make(live, 600)
    await eventually(lambda: not live.gateway.destinations.status("mes")["backlog"])
    receiver.accepted.clear()
    assert (await on(live, "replay", "mes", "--since", "2020-01-01")).stdout == "Queued 600 events\n"
    await eventually(lambda: len(receiver.events("made")) == 600)
    receiver.accepted.clear()
    for part in (events[:2], events[2:5]):
        Archive(live.folder / "var", "mes").write([live.gateway.events.to_cloudevent(event) for event in part])
    assert len((await on(live, "destination", "archives", "mes")).stdout.split()) == 2
    assert (await on(live, "destination", "archives", "mes", "--replay")).stdout == "Queued 5 events\n"
    await eventually(lambda: len(receiver.events("made")) == 5)


@ensureDeferred
async def test_a_destination_is_removed_only_once_it_has_left_the_settings(live, receiver, on):
    receiver.answer = lambda heard: (503, {})
    await make(live, 3)
    assert "still in the settings" in (await on(live, "destination", "remove", "mes", "--yes")).stderr
    await live.stop()
    live.toml = ""
    live.start()
    assert (await on(live, "destination", "remove", "mes", "--yes")).stdout == "Removed 3 events\n"
    assert json.loads((await on(live, "destination", "list", "--json")).stdout) == []
