"""Rejects, reloads and retries, through a kind of source that is written on the public API as anybody's would be."""

import pytest
from twisted.internet.defer import Deferred

from gateway.plugin import Plugin, Source, SourceKind, SourceMessage, SourceSettings, Unavailable
from tests.support.sources import RESULT, results, source

WRONG = RESULT.replace("sn", "barcode")


class Line:
    """A machine that keeps each message until it is taken."""

    def __init__(self):
        self.waiting, self.calls, self.away = [], [], False
        self.plugin = Plugin(sources={"line": SourceKind(SourceSettings, self.build)})

    def build(line, gateway, settings, inbox):
        class LineSource(Source):
            async def run(self):
                line.calls.append(gateway.runtime.monotonic())
                while not line.away:
                    inbox.set_connected()
                    while line.waiting:
                        await inbox.take([SourceMessage(line.waiting[0], {"slot": 1})])
                        del line.waiting[0]
                    await gateway.runtime.sleep(0.5)
                raise Unavailable("the cable is out")

        return LineSource()


@pytest.fixture
def line():
    return Line()


@pytest.fixture
def start(make_rig, line):
    return lambda *args, **settings: make_rig(source("M", "line", *args, **settings), extra_plugins=[line.plugin])


def send(rig, line, *messages):
    line.waiting += messages
    rig.advance(1)


def reload(rig, toml):
    rig.toml = toml
    rig.wait(rig.service.configure(rig.settings()))


def alarms(rig):
    return [each["code"] for each in rig.items("alarms") if each["equipment"] == "M"]


def test_a_mended_map_replays_its_rejects_in_order_and_once(start, line):
    rig = start(WRONG)
    send(rig, line, {"sn": "A", "judge": "NG"}, {"sn": "A", "judge": "NG"}, b'{"SN": "A", "judge": "OK"}', b"\xff?")
    rig.restart()
    first, _, unreadable = rig.items("sources/M/rejects")
    assert (first["message"], first["variables"]) == ({"sn": "A", "judge": "NG"}, {"slot": 1})
    assert first["reason"] == 'source "M": serial: missing' and alarms(rig) == ["source-rejects"]
    assert rig.api("POST", "sources/M/rejects/replay").json == {"replayed": 0, "rejects": 3}
    reload(rig, source("M", "line"))
    assert rig.api("POST", "sources/M/rejects/replay").json == {"replayed": 2, "rejects": 1}
    assert rig.api("POST", "sources/M/rejects/replay").json == {"replayed": 0, "rejects": 1}
    assert results(rig) == [("A", False), ("A", True)] and rig.api("GET", "cells/A").json["status"] == "OK"
    assert rig.api("DELETE", "sources/M/rejects").status == 400
    assert rig.api("DELETE", f"sources/M/rejects/{unreadable['id']}").json == {"discarded": 1, "rejects": 0}
    assert alarms(rig) == [] and rig.data("source.managed")[-1]["by"] == "ops"


def test_a_replay_undoes_nothing_that_is_newer(start, line):
    both = f'[{RESULT}, {{"type": "state", "state": state}}]'
    rig = start(both.replace("sn", "barcode"))
    send(rig, line, {"sn": "A", "judge": "OK", "state": "Running"}, {"sn": "B", "judge": "OK", "state": "Running"})
    reload(rig, source("M", "line", both))
    send(rig, line, {"sn": "A", "judge": "NG", "state": "Down"})
    assert rig.api("POST", "sources/M/rejects/replay").json == {"replayed": 1, "rejects": 1}
    assert "has since failed" in rig.items("sources/M/rejects")[0]["reason"]
    assert results(rig) == [("A", False), ("B", True)]
    assert rig.api("GET", "equipment/M").json["state"] == "Down"


def test_at_the_bound_messages_stay_with_the_machine(start, line):
    rig = start(max_rejects=2)
    send(rig, line, {"n": 1}, {"n": 2}, {"n": 3}, {"sn": "A", "judge": "OK"})
    rig.advance(12)
    (status,) = rig.items("sources")
    assert (status["rejects"], len(line.waiting)) == (2, 2) and "max_rejects" in status["last_error"]
    assert alarms(rig) == ["source-fault", "source-rejects"]
    assert rig.api("DELETE", "sources/M/rejects?through=2").json["discarded"] == 2
    rig.advance(2)
    assert results(rig) == [("A", True)] and alarms(rig) == ["source-rejects"]


def test_nothing_is_confirmed_while_the_store_fails(start, line):
    rig = start()
    rig.disk.error = OSError("broken")
    send(rig, line, {"sn": "A", "judge": "OK"}, {"n": 1})
    assert len(line.waiting) == 2
    rig.disk.error = None
    rig.advance(10)
    assert results(rig) == [("A", True)] and [each["rejects"] for each in rig.items("sources")] == [1]


def test_a_machine_that_is_away_is_offline_and_is_called_with_backoff(start, line):
    rig = start()
    assert rig.api("GET", "equipment/M").json["online"]
    line.away = True
    rig.advance(60)
    (status,) = rig.items("sources")
    assert (status["connected"], status["last_error"]) == (False, "the cable is out")
    assert not rig.api("GET", "equipment/M").json["online"]
    assert len(line.calls) < 15 and 7 < line.calls[-1] - line.calls[-2] <= 10.01
    line.away = False
    rig.advance(11)
    assert rig.items("sources")[0]["last_error"] is None and rig.api("GET", "equipment/M").json["online"]


def test_a_reload_leaves_an_unchanged_source_running_and_keeps_the_rejects_of_a_removed_one(start, line):
    rig = start()
    send(rig, line, {"n": 1})
    reload(rig, rig.toml + source("W", "http", path="/w"))
    assert len(line.calls) == 1
    reload(rig, "")
    send(rig, line, {"n": 2})
    assert [(each["name"], each["configured"], each["rejects"]) for each in rig.items("sources")] == [("M", False, 1)]
    assert rig.api("POST", "sources/M/rejects/replay").status == 409
    assert rig.api("DELETE", "sources/M/rejects?through=9").json == {"discarded": 1, "rejects": 0}
    assert rig.api("GET", "sources/M").status == 404


def test_a_source_that_waits_for_good_does_not_hold_up_the_stop(make_rig):
    class Idle(Source):
        async def run(self):
            await Deferred()

    plugin = Plugin(sources={"idle": SourceKind(SourceSettings, lambda *_: Idle())})
    rig = make_rig(source("M", "idle"), extra_plugins=[plugin])
    rig.stop()
    assert rig.clock.seconds() < 1
