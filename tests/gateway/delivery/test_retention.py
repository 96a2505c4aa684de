import secrets
from types import SimpleNamespace

import pytest

from gateway.plant.history import append
from gateway.plugin import Unwell
from gateway.store.writer import InlineWriter
from tests.support.common import destination

SMALL = "[store]\nmax_size_mb = 8\n"
DAY_S = 86400


def reports(cabinet, count=40):
    messages = [cabinet.message("REPORT", channel="1", record_path=secrets.token_hex(450)) for _ in range(count)]
    acks = cabinet.send(*messages)
    kept = [message["record_path"] for message, ack in zip(messages, acks, strict=True) if ack["ack"] == "OK"]
    return kept, {ack["message"] for ack in acks} - {""}


def paths(events):
    return [event.data["record_path"] for event in events if event.type == "channel.report"]


def test_a_full_store_refuses_with_the_reason_answers_queries_and_recovers_unaided(start, outlets):
    rig, mes = start(SMALL + destination("mes", "", "outlet")), outlets["mes"]
    mes.fault = lambda events: Unwell("down")
    cabinet, kept, refusals = rig.cabinet(), [], set()
    while not refusals:
        new, refusals = reports(cabinet)
        kept += new
    rig.advance(2)
    assert len(kept) > 3000 and "store.max_size_mb" in refusals.pop()
    assert rig.api("GET", "/healthz").status == 503
    assert [(alarm["code"], alarm["destination"]) for alarm in rig.items("alarms")] == [("backlog", "mes")]
    assert rig.cabinet("TPT-002").name
    mes.fault = lambda events: None
    rig.advance(15)
    assert paths(mes.taken) == kept and reports(cabinet)[1] == set()
    assert rig.api("GET", "/healthz").status == 200 and rig.items("alarms") == []


def test_delivered_events_give_way_so_that_a_healthy_store_never_fills(start):
    rig = start(SMALL + destination("mes", "", "outlet"))
    cabinet = rig.cabinet()
    for _ in range(400):
        assert reports(cabinet)[1] == set()
        rig.advance(0.03)
    assert (rig.folder / "var/store/data.mdb").stat().st_size <= 8 * 2**20


def shrink_disk(rig, monkeypatch, size):
    file = rig.folder / "var/store/data.mdb"
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=max(0, size - file.stat().st_size)))
    rig.advance(1)
    return file


def test_delivered_events_give_way_on_a_disk_that_is_smaller_than_the_store_may_be(start, monkeypatch):
    rig = start(destination("mes", "", "outlet"))
    file, cabinet = shrink_disk(rig, monkeypatch, 8 * 2**20), rig.cabinet()
    for _ in range(300):
        assert reports(cabinet)[1] == set()
        rig.advance(0.03)
    assert file.stat().st_size <= 8 * 2**20


def test_space_that_was_freed_a_moment_ago_counts(rig, monkeypatch):
    cabinet = rig.cabinet()
    shrink_disk(rig, monkeypatch, 0)
    assert reports(cabinet, 400)[1]
    monkeypatch.undo()
    assert not reports(cabinet)[1]


def test_a_disk_that_somebody_else_fills_is_named_and_costs_no_history(rig, monkeypatch):
    cabinet = rig.cabinet()
    rig.write(lambda txn: [append(txn, txn.emit("test.made", "A", {}), [("cell", "A")]) for _ in range(5000)])
    (rig.folder / "var/history").touch()  # a full disk takes no history file either
    shrink_disk(rig, monkeypatch, 0)
    assert "the disk is full" in reports(cabinet, 400)[1].pop()
    rig.advance(5)
    monkeypatch.undo()
    rig.advance(1)
    assert reports(cabinet)[1] == set() and len(rig.wait(rig.gateway.history.events(("cell", "A"), 6000))) == 5000


@pytest.mark.parametrize("name", ["mes", "renamed"])
def test_archiving_keeps_the_line_running_and_can_be_replayed(start, outlets, name):
    rig, mes = start(SMALL + destination("mes", "", "outlet", on_full="archive")), outlets["mes"]
    mes.fault = lambda events: Unwell("down")
    cabinet, kept = rig.cabinet(), []
    for _ in range(200):
        new, refusals = reports(cabinet)
        assert not refusals
        kept += new
    rig.advance(2)
    assert "events-archived" in [alarm["code"] for alarm in rig.items("alarms")]
    mes.fault = lambda events: None
    if name != "mes":
        rig.restart(SMALL + destination(name, "", "outlet", renamed_from="mes"))
    rig.advance(15)
    assert [alarm["instance"] for alarm in rig.items("alarms")] == [name]
    for each in rig.items(f"destinations/{name}/archives"):
        assert rig.api("POST", f"destinations/{name}/archives/{each['file']}/replay").status == 200
        rig.advance(2)
    assert sorted(paths(outlets[name].taken)) == sorted(kept)
    assert rig.items(f"destinations/{name}/archives") == rig.items("alarms") == []


def test_age_trims_delivered_events_then_history_and_never_a_backlog(start, outlets):
    rig = start(destination("mes", "", "outlet"))
    rig.write(lambda txn: append(txn, txn.emit("test.delivered", "A", {}), [("cell", "A")]))
    rig.advance(1)
    outlets["mes"].fault = lambda events: Unwell("down")
    rig.write(lambda txn: txn.emit("test.owed", "B", {}))
    for days, journal, history in [(29, 2, 1), (2, 1, 1), (335, 1, 0)]:
        rig.runtime.wall_offset += days * DAY_S
        rig.advance(3)
        assert (len(rig.events()), len(rig.items("cells/A/history"))) == (journal, history)


def test_trimming_keeps_up_with_a_burst_in_every_commit(make_rig):
    rig, refusals = make_rig("[store]\nmax_size_mb = 4\n"), []
    rig.disk.hold()
    for _ in range(200):
        burst = rig.store.write(lambda txn: [txn.emit("test.burst", "x" * 150, {}) for _ in range(128)])
        burst.addErrback(refusals.append)
        rig.advance(0)
        held, rig.disk.held = rig.disk.held, []
        for job in held:  # the commit that this sets off is held in turn, as on a real disk
            InlineWriter().commit(*job)
    assert refusals == []
