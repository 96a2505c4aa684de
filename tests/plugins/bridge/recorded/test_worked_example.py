"""The night shift of docs/production.md: it crosses midnight and the start of summer time in Berlin."""

import pytest

from gateway.plant.production import durations, shifts, workplaces
from gateway.plant.production.shifts import NIGHT, Maintenance, Shift
from tests.support.production import HOUR, MINUTE, Floor, ms

BASE = "/ffwebservices/api/v3/"
AOI = workplaces.workplace_id("AOI")
NIGHT_SHIFT = "startDate=2026-03-28T22:00:00&endDate=2026-03-29T06:00:00"  # local times


@pytest.fixture
def night(make_rig):
    context = Floor(make_rig(top='timezone = "Europe/Berlin"'))
    (context.id,) = context.order("4711", {"workplace": "AOI", "time_per_unit_ms": 2 * MINUTE})
    pause = (ms("2026-03-29T01:45+01:00"), ms("2026-03-29T03:15+02:00"))
    context.rig.write(
        shifts.put, Shift("AOI", ms("2026-03-28T22:00+01:00"), ms("2026-03-29T06:00+02:00"), NIGHT, "", [pause])
    )
    context.rig.write(
        shifts.put_maintenance, Maintenance("AOI", ms("2026-03-29T05:30+02:00"), ms("2026-03-29T07:00+02:00"))
    )
    for time, step, *arguments in [
        ("28T21:40+01:00", context.state, "AOI", "Waiting"),
        ("28T22:00+01:00", context.move, context.id, "SETUP"),
        ("28T22:20+01:00", context.state, "AOI", "Running"),
        ("28T22:20+01:00", context.move, context.id, "PROCESSING"),
        ("28T23:40+01:00", context.results, [f"A{n}" for n in range(40)]),
        ("28T23:50+01:00", context.state, "AOI", "Alerting"),
        ("29T00:30+01:00", context.state, "AOI", "Running"),
        ("29T01:50+01:00", context.results, [f"B{n}" for n in range(8)], False),
        ("29T03:10+02:00", context.results, ["B0", "B1"]),
        ("29T05:20+02:00", context.results, [f"C{n}" for n in range(102)]),
        ("29T05:30+02:00", context.state, "AOI", "Maintenance"),
        ("29T05:30+02:00", context.move, context.id, "COMPLETED"),
    ]:
        context.at("2026-03-" + time)
        step(*arguments)
    context.at("2026-03-29T12:00+02:00")
    return context


def get(context, path):
    return context.rig.api("GET", BASE + path).json["properties"]


def minutes_by_state(summary):
    return {e["operatingState"]["code"]: (e["duration"] / MINUTE, e["frequency"]) for e in summary["elements"]}


def test_the_states_fill_the_seven_hours_of_the_shift(night):
    summary = get(night, f"workplaces/{AOI}/operatingStateSummary?{NIGHT_SHIFT}")
    assert minutes_by_state(summary) == {"000": (330, 2), "100": (40, 1), "200": (30, 1), "300": (20, 1)}
    times = [summary[name] / MINUTE for name in ("scheduledOperatingTime", "productionTime", "setupTime")]
    assert (times, summary["availability"]) == ([360, 330, 20], 300 / 360)


def test_the_report_multiplies_the_three_ratios(night):
    report = get(night, f"reports/overallEquipmentEfficiency?workplaceId={AOI}&{NIGHT_SHIFT}")
    assert (report["availability"], report["performance"], report["quality"]) == (300 / 360, 300 / 330, 144 / 150)
    assert report["oee"] == pytest.approx(0.7273, abs=5e-5)
    assert [(row["workplaceNumber"], row["oee"]) for row in report["elements"]] == [("AOI", report["oee"])]


def test_the_two_days_add_up_to_the_shift(night):
    path = f"reports/overallEquipmentEfficiency?workplaceId={AOI}&"
    saturday = get(night, path + "startDate=2026-03-28&endDate=2026-03-29")
    sunday = get(night, path + "startDate=2026-03-29&endDate=2026-03-30")
    assert [
        (day["scheduledOperatingTime"] / MINUTE, day["productionTime"] / MINUTE, day["totalQuantity"])
        for day in (saturday, sunday)
    ] == [(120, 90, 40), (240, 240, 110)]


def test_the_operation_has_the_time_in_which_it_was_in_progress(night):
    summary = get(night, f"operations/{night.id}/operatingStateSummary")
    assert minutes_by_state(summary) == {"000": (330, 2), "100": (40, 1), "300": (20, 1)}
    assert (summary["availability"], summary["setupTime"]) == (300 / 360, 20 * MINUTE)
    worked = durations.of(night.rig.view(), night.id)
    assert (worked.setup_ms, worked.processing_ms, worked.production_ms) == (20 * MINUTE, 370 * MINUTE, 330 * MINUTE)
    for owner in (f"operations/{night.id}", f"workplaces/{AOI}"):
        made = get(night, owner + "/quantitySummary")
        (row,) = made["elements"]
        assert row["quantities"] == {"yield": 144, "scrap": 6, "rework": 0, "uncategorized": 0}
        assert (row["totalQuantity"], made["performance"], made["qualityRate"]) == (150, 300 / 330, 0.96)


def test_the_night_on_which_summer_time_ends_has_nine_hours(make_rig):
    context = Floor(make_rig(top='timezone = "Europe/Berlin"'))
    context.rig.write(shifts.put, Shift("AOI", ms("2026-10-24T22:00+02:00"), ms("2026-10-25T06:00+01:00"), NIGHT))
    context.at("2026-10-25T02:30+02:00")
    context.state("AOI", "Running")
    context.at("2026-10-25T02:30+01:00")
    context.state("AOI", "Down")
    context.at("2026-10-25T12:00+01:00")
    summary = get(
        context, f"workplaces/{AOI}/operatingStateSummary?startDate=2026-10-24T22:00&endDate=2026-10-25T06:00"
    )
    assert (summary["scheduledOperatingTime"], summary["productionTime"]) == (9 * HOUR, HOUR)
