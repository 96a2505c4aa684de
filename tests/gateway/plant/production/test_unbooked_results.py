import pytest

from gateway.plant.equipment import equipment
from gateway.plant.production import unbooked_results, workplaces
from gateway.plant.production.workplaces import Workplace
from tests.support.production import HOUR, Floor


@pytest.fixture
def context(rig):
    return Floor(rig)


def reasons(rig):
    return [each["reason"] for each in rig.items("waiting-results")]


def test_a_result_is_kept_shown_and_booked_for_the_time_it_was_made(rig, context):
    context.result("A", False)
    context.result("A")
    context.result("B", order="other")
    rig.restart()
    (shown,) = rig.items("waiting-results?order=4711")
    assert (shown["serial"], shown["passed"], shown["reason"]) == ("A", True, 'order "4711" has not arrived')
    context.later(HOUR)
    (id,) = context.order()
    assert (context.phase(id), context.totals(id)) == ("PROCESSING", (1, 0, 0))
    assert [each["serial"] for each in rig.items("waiting-results")] == ["B"]
    rows = rig.api("GET", f"/ffwebservices/api/v3/operations/{id}/recordedOutputQuantities").json["properties"]
    assert [row["bookingTime"] for row in rows["elements"]] == ["2026-03-02T00:00:00.000Z"]


def test_many_results_are_booked_in_steps_that_survive_a_kill(rig, context):
    context.results([f"S{n}" for n in range(230)])
    context.results([f"X{n}" for n in range(60)], code="ELSEWHERE")
    rig.store.after_each_commit.append(rig.disk.hold)
    (id,) = context.order()
    assert 0 < context.totals(id)[0] < 230
    rig.restart()
    rig.advance(2)
    assert (context.totals(id), rig.api("GET", "waiting-results").json["total"]) == ((230, 0, 0), 60)
    assert not unbooked_results.any_due(rig.view())


def test_putting_the_equipment_at_the_right_workplace_books_its_results(rig, context):
    (id,) = context.order("4711", "AGING")
    context.result("A", code="OVEN-1")
    assert reasons(rig) == ['order "4711" has no operation at workplace "OVEN-1"']
    rig.write(equipment.define, "OVEN-1", "AGING")
    assert context.totals(id) == (1, 0, 0)


def test_a_result_that_waited_does_not_overrule_a_newer_one(rig, context):
    rig.write(workplaces.put, Workplace("B", capacity_group="G"))
    (id,) = context.order("4711", {"group": "G"})
    context.result("S", False, code="A")
    context.later(HOUR)
    context.result("S", True, code="B")
    rig.write(workplaces.put, Workplace("A", capacity_group="G"))
    assert (context.totals(id), reasons(rig)) == ((1, 0, 0), [])


def test_a_result_for_a_closed_operation_waits_until_it_is_given_up(rig, context):
    (id,) = context.order()
    context.move(id, "CLOSED", force=True)
    context.result("A")
    assert reasons(rig) == ['the operation of order "4711" at workplace "AOI" is CLOSED']
    path = "waiting-results/" + rig.items("waiting-results")[0]["id"]
    assert [rig.api("DELETE", path).status for _ in range(2)] == [204, 404]
    assert [(each["serial"], each["by"]) for each in rig.data("result.given_up")] == [("A", "ops")]


def test_past_the_bound_the_oldest_give_way_with_an_alarm(rig, context):
    rig.restart(rig.toml + "\n[limits]\nwaiting_results = 3")
    for serial in "ABCDE":
        context.result(serial)
        context.later(1)
    first = rig.api("GET", "waiting-results?limit=2").json
    assert [each["serial"] for each in first["items"] + rig.items("waiting-results?after=" + first["next"])] == list(
        "CDE"
    )
    assert [each["serial"] for each in rig.data("result.given_up")] == ["A", "B"]
    assert "more than 3 results" in rig.items("alarms")[0]["text"]
    context.order()
    assert rig.items("alarms") == []
