import pytest

from tests.support.common import destination

STORE = "[store]\nmax_size_mb = 16\n"
RATE = 100_000


def run(rig, seconds):
    for _ in range(seconds):
        rig.write(lambda txn: txn.emit("filler", "", {"text": "x" * RATE}))
        rig.advance(1)
    return rig.api("GET", "status").json["store"]


def test_a_store_that_trims_delivered_events_keeps_its_whole_reserve_and_alarms_nobody(make_rig):
    store = run(make_rig(STORE), 200)
    assert store["fill"] > 0.6
    assert (store["filling"], store["at_risk"]) == (False, False)
    assert store["full_in_s"] == pytest.approx(store["capacity_bytes"] / RATE, rel=0.15)


@pytest.mark.parametrize(("on_full", "filling"), [("refuse", True), ("archive", False)])
def test_only_a_backlog_that_cannot_give_way_fills_the_store(make_rig, on_full, filling):
    rig = make_rig(STORE + destination("mes", "http://127.0.0.1:9", on_full=on_full))
    assert run(rig, 30)["filling"] is False
    store = run(rig, 40)
    assert (store["filling"], store["at_risk"]) == (filling, filling)
    assert store["full_in_s"] == pytest.approx(store["capacity_bytes"] / RATE - 70, rel=0.15)
