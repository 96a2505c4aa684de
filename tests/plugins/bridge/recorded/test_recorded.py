import pytest

from gateway.plant.production import booking_reasons, shifts, workplaces
from gateway.plant.production.shifts import Shift
from gateway.plant.production.workplaces import Workplace
from tests.support.production import DAY, HOUR, MINUTE, Floor

BASE = "/ffwebservices/api/v3/"
AOI = "workplaces/" + workplaces.workplace_id("AOI")
REPORT = "reports/overallEquipmentEfficiency"
LISTS = ("recordedOperatingStates", "recordedOperationPhases", "recordedOutputQuantities")


@pytest.fixture
def context(rig):
    return Floor(rig)


@pytest.fixture
def api(rig):
    return lambda path, method="GET", body=None: rig.api(method, BASE + path.rpartition(BASE)[2], body)


def rows(answer):
    return answer.json["properties"]["elements"]


def walk(api, path, towards="next"):
    pages = [api(path)]
    while link := pages[-1].json["_links"].get(towards):
        pages.append(api(link["href"]))
    return [row for page in (pages if towards == "next" else pages[::-1]) for row in rows(page)]


def test_states_come_newest_first_and_the_present_one_is_open(context, api):
    for state in ("Running", "Down"):
        context.state("AOI", state)
        context.later(MINUTE)
    assert [
        (row["operatingState"]["workplaceStateId"], row["timePeriod"]) for row in rows(api(f"{AOI}/{LISTS[0]}"))
    ] == [
        ("DOWNTIME", {"startDate": "2026-03-02T00:01:00.000Z", "endDate": None, "duration": MINUTE}),
        (
            "PRODUCTION",
            {"startDate": "2026-03-02T00:00:00.000Z", "endDate": "2026-03-02T00:01:00.000Z", "duration": MINUTE},
        ),
    ]


@pytest.mark.parametrize("dates", ["", "&startDate=2026-03-02T00:03:30Z&endDate=2026-03-02T00:09:30Z"])
def test_every_list_pages_both_ways_without_a_gap(context, api, dates):
    (id,) = context.order()
    for n in range(12):
        context.state("AOI", ("Running", "Waiting", "Down")[n % 3])
        context.later(MINUTE // 4)
        context.results([f"A{n}", f"B{n}"])
        if n % 2:
            context.later(MINUTE // 4)
            context.move(id, "INTERRUPTED")
        context.later(MINUTE - context.now % MINUTE)
    for path in (f"{owner}/{name}" for owner in (AOI, f"operations/{id}") for name in LISTS):
        whole = api(f"{path}?limit=100{dates}")
        assert whole.json["pagination"]["total"] == len(rows(whole)) > 4, path
        assert walk(api, f"{path}?limit=3{dates}") == rows(whole), path
        assert walk(api, f"{path}?limit=3&paginationDirection=PREVIOUS{dates}", "prev") == rows(whole), path


def test_an_operations_states_are_cut_to_its_time_at_each_workplace(context, api):
    (id,) = context.order()
    context.state("AOI", "Running")
    context.state("SPARE", "Waiting")
    for phase, workplace, minutes in [("PROCESSING", "", 10), ("INTERRUPTED", "", 5), ("SETUP", "SPARE", 3)]:
        context.later(MINUTE)
        context.move(id, phase, workplace=workplace)
        context.later((minutes - 1) * MINUTE)
    found = [
        (row["operatingState"]["code"], row["timePeriod"]["duration"])
        for row in rows(api(f"operations/{id}/{LISTS[0]}"))
    ]
    assert found == [("300", 2 * MINUTE), ("000", 10 * MINUTE)]


def test_phases_begin_with_the_release(context, api):
    (id,) = context.order()

    def listed(owner):
        return [
            (row["operationPhaseId"], row["duration"], not row["endDate"]) for row in rows(api(f"{owner}/{LISTS[1]}"))
        ]

    context.later(HOUR)
    assert listed(f"operations/{id}") == [("RELEASED", HOUR - 1, True)]
    context.move(id, "DISPATCHED", "SETUP")
    assert listed(f"operations/{id}") == [*listed(AOI), ("RELEASED", HOUR - 1, False)]
    assert listed(AOI) == [("SETUP", 0, True), ("DISPATCHED", 0, False)]


def test_a_quantity_is_booked_corrected_and_taken_back(context, api):
    (id,) = context.order()
    booked = api(
        f"operations/{id}/qualityDetails",
        "POST",
        {"quantity": "5", "qualityDetailId": booking_reasons.detail_id("SCRAP")},
    )
    assert (booked.status, context.totals(id)) == (201, (0, 5, 0))
    assert rows(api(f"{AOI}/{LISTS[2]}")) == [api(booked.headers["location"]).json["properties"]]
    corrected = api(booked.json["_links"]["update"]["href"], "PUT", {"quantity": 4, "qualityDetailId": "rework"}).json
    assert (corrected["properties"]["correctsId"], context.totals(id)) == (booked.json["properties"]["id"], (0, 0, 4))
    assert api(booked.headers["location"]).status == 404
    assert api(corrected["_links"]["delete"]["href"], "DELETE").status == 204
    assert (context.totals(id), rows(api(f"{AOI}/{LISTS[2]}"))) == ((0, 0, 0), [])


def test_a_faulty_booking_names_its_field_and_changes_nothing(context, api):
    for change, named in [
        ({"quantity": -2}, "quantity"),
        ({"quantity": None}, "quantity"),
        ({"qualityDetailId": "NOPE"}, "qualityDetailId"),
        ({"workplaceId": "0" * 32}, "workplaceId"),
        ({"staffMemberId": "0" * 32}, "staffMemberId"),
    ]:
        (id,) = context.order()
        answer = api(f"operations/{id}/qualityDetails", "POST", {"quantity": 1, "qualityDetailId": "YIELD"} | change)
        assert (answer.status, context.phase(id)) == (400, "RELEASED")
        assert named in answer.json["message"]


def test_what_does_not_exist_is_not_found(api):
    names = (*LISTS, "operatingStateSummary", "quantitySummary")
    paths = [f"{kind}/{'A' * 32}/{name}" for kind in ("workplaces", "operations") for name in names]
    assert {api(path).status for path in [*paths, f"{REPORT}?workplaceId=A", f"{REPORT}?workplaceGroupId=A"]} == {404}


def test_a_ratio_with_nothing_to_divide_by_is_null(context, api):
    def ratios():
        report = api(REPORT).json["properties"]
        return [report[name] for name in ("availability", "performance", "quality", "oee")]

    context.order()
    assert ratios() == [None] * 4
    context.state("AOI", "Running")
    context.later(HOUR)
    assert ratios() == [1, 0, None, 0]
    context.result("A")
    assert ratios() == [1, None, 1, None]


def test_a_group_is_reported_from_the_sums_of_its_workplaces_and_only_up_to_now(rig, context, api):
    for number, state, hours in [("A", "Running", 1), ("B", "Down", 3000), ("OTHER", "Running", 8)]:
        rig.write(workplaces.put, Workplace(number, production_line="" if number == "OTHER" else "LINE"))
        for start in range(0, hours, 1500):
            rig.write(
                shifts.put, Shift(number, context.now + start * HOUR, context.now + min(start + 1500, hours) * HOUR)
            )
        context.state(number, state)
    context.later(100 * DAY)
    report = api(f"{REPORT}?workplaceGroupId={workplaces.group_id('LINE')}&endDate=2030-01-01&limit=1").json
    assert report["properties"]["availability"] == 1 / 2401
    assert [row["availability"] for row in report["properties"]["elements"]] == [1]
    assert [row["workplaceNumber"] for row in rows(api(report["_links"]["next"]["href"]))] == ["B"]


def test_a_workplace_without_a_performance_has_no_part_in_the_joint_one(context, api):
    timed = {"time_per_unit_ms": 30 * MINUTE}
    context.order("4711", {"workplace": "AOI", **timed}, {"workplace": "NO-STATES", **timed}, "NO-TARGET")
    for code in ("AOI", "NO-TARGET"):
        context.state(code, "Running")
    context.later(HOUR)
    for code, serials in [("AOI", "A"), ("NO-STATES", "ABCDE"), ("NO-TARGET", "A")]:
        context.results(serials, code=code)
    report = api(REPORT).json["properties"]
    assert [row["performance"] for row in report["elements"]] == [0.5, None, None]
    assert [report[name] for name in ("performance", "oee", "totalQuantity")] == [0.5, 0.5, 7]
