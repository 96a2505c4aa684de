import pytest

from plugins.aii import data
from tests.support.aii import Reporter


def report(machine, values, time=None):
    machine.tell("equipmentDataReport", sampleNumber=1, sampleTime=time, equipmentDataValueList=values)


def values(machine, path):
    return [each["value"] for each in machine.get("/samples/" + path)["items"]]


def test_samples_are_read_back_by_name_and_time(rig, machine):
    for second in (3, 1, 2, 4):
        report(machine, {"pressure": f"{second}.5", "lot": "007"}, f"2026030208000{second}50")
    assert values(machine, "pressure") == [1.5, 2.5, 3.5, 4.5]
    assert values(machine, "pressure?from=2026-03-02T08:00:02.5+08:00&to=2026-03-02T00:00:04.5Z") == [2.5, 3.5]
    assert machine.get("/samples")["items"][0]["latest"] == {"time": "2026-03-02T08:00:04.500+08:00", "value": "007"}
    assert machine.get()["clock_offset_s"] == 4.5
    assert rig.data("equipment.data")[0]["values"] == {"pressure": "3.5", "lot": "007"}
    assert rig.api("GET", "equipment/SMT_02/samples/lot?from=soon").status == 400


def test_samples_of_one_moment_are_all_kept_and_paged(machine):
    for value in range(3):
        report(machine, {"n": value})
    page = machine.get("/samples/n?limit=2")
    assert values(machine, "n?after=" + page["next"]) == [2]


@pytest.mark.parametrize(
    "given",
    [
        {"t": {"dimensionType": "temperature", "value": "100", "unit": "°C"}, "unset": None},
        [{"t": {"Value": 100, "Unit": "°C"}}],
        [{"name": "t", "value": 100, "unit": "°C"}],
    ],
)
def test_each_form_of_a_value_list_is_read(machine, given):
    report(machine, given)
    assert [(each["name"], each["unit"]) for each in machine.get("/samples")["items"]] == [("t", "°C")]
    assert values(machine, "t") == [100]


def test_a_group_of_samples_keeps_its_own_times(machine):
    report(machine, [{"sampleTime": "2026030207000200", "t": 2}, {"sampleTime": "2026030207000100", "t": 1}])
    assert values(machine, "t?to=2026-03-02T07:30:00") == [1, 2]


def test_samples_stay_within_their_budget(make_rig):
    machine = Reporter(make_rig("[aii]\nsample_max_mb = 0.002"))
    report(machine, {"once": 1})
    for value in range(40):
        report(machine, {"n": value})
    kept = values(machine, "n")
    assert 5 < len(kept) < 20 and kept == list(range(40 - len(kept), 40))
    assert [(each["name"], each["count"]) for each in machine.get("/samples")["items"]] == [("n", len(kept))]


def test_samples_age_by_their_arrival_whatever_the_machines_clock_says(rig, machine):
    report(machine, {"n": 1}, "2099010100000000")
    rig.runtime.wall_offset += 31 * 86400
    report(machine, {"n": 2}, "2001010100000000")
    rig.advance(61)
    assert values(machine, "n") == [2]


def test_bare_values_follow_the_names_of_their_report_or_trace(rig, machine):
    machine.tell("equipmentDataReport", equipmentDataNameList=["p", "t"], equipmentDataValueList=[1, 21])
    rig.write(data.start_trace, data.Trace(machine.code, 7, "00000100", 2, 2, ["t", "p"], 0))
    machine.tell("equipmentDataReport", traceId=7, equipmentDataValueList=[22, 2, 23, 3])
    assert (values(machine, "p"), values(machine, "t")) == ([1, 2, 3], [21, 22, 23])
    assert machine.get("/aii")["traces"][0]["finished"]
