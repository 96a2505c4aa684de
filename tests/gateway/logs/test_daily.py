import shutil
from types import SimpleNamespace


def chatter(rig, kilobytes=0):
    rig.gateway.traffic.peer("test", "peer").record("in", [b"x" * 1000] * (kilobytes or 1))
    rig.advance(1)


def files(rig):
    return {path.name: path.stat().st_size for path in (rig.folder / "var/traffic").glob("*")}


def test_each_local_day_has_a_file_and_three_months_are_kept(rig):
    for hours in (0, 15, 1, 91 * 24, 24):
        rig.runtime.wall_offset += hours * 3600
        chatter(rig)
    assert sorted(files(rig)) == ["20260303.txt", "20260602.txt", "20260603.txt"]


def test_the_cap_takes_old_days_first_and_then_ends_the_day(make_rig):
    rig = make_rig("[traffic_log]\nmax_size_mb = 1")
    chatter(rig, 600)
    rig.runtime.wall_offset += 86400
    for _ in range(8):
        chatter(rig, 200)
    assert list(files(rig)) == ["20260303.txt"] and sum(files(rig).values()) <= 2**20
    assert (rig.folder / "var/traffic/20260303.txt").read_text().count("max_size_mb") == 1
    assert rig.gateway.traffic.log.dropped_bytes > 0


def test_the_log_leaves_the_last_of_the_disk_to_the_store(make_rig):
    rig = make_rig("[traffic_log]\nmin_free_mb = 1000000000")
    assert rig.cabinet().ask("STATUS", channel="1", state="Running")["ack"] == "OK"
    rig.advance(1)
    assert files(rig) == {}


def test_the_log_can_be_switched_off(make_rig):
    rig = make_rig("[traffic_log]\nenabled = false")
    chatter(rig)
    assert files(rig) == {}


def test_today_is_given_up_once_the_store_has_taken_half_of_what_was_left(rig, monkeypatch):
    chatter(rig)
    for free_mb, kept in ((200, ["20260302.txt"]), (100, [])):
        monkeypatch.setattr(shutil, "disk_usage", lambda _, free=free_mb * 2**20: SimpleNamespace(free=free))
        chatter(rig)
        assert list(files(rig)) == kept


def test_the_free_space_that_the_store_keeps_on_a_small_disk_is_not_the_logs(rig, monkeypatch):
    chatter(rig)
    monkeypatch.setattr(rig.store.environment, "room", lambda: 4000 * 2**20)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=600 * 2**20))
    rig.advance(1)
    chatter(rig)
    assert files(rig) == {}
