import pytest

from gateway.plant.tracking import cell_store
from tests.support.aii import Reporter
from tests.support.line import Line
from tests.support.machines import call, reason
from tests.support.production import DAY, HOUR

K = "(OCV1.OCV - OCV2.OCV) * 1000 / ((OCV2.at_s - OCV1.at_s) / 3600)"
OCV1 = {"process": "OCV1", "equipment": ["OCV"], "limits": {"OCV": [3.6, 3.8]}, "retests": 1}
REST = {"process": "REST", "equipment": ["RACK-1", "RACK-2"], "min_dwell_s": 86400}
OCV2 = {"process": "OCV2", "equipment": ["OCV"], "derive": {"K": K}, "limits": {"K": [None, 0.25]}}
GRADES = [{"grade": "A", "when": "OCV2.K <= 0.125"}, {"grade": "B"}]


def rest(line, *serials):
    assert line.enter("RACK-1", *serials)["Success"]
    line.floor.later(DAY)
    assert line.leave("RACK-1")["Success"]


@pytest.fixture
def graded(line):
    line.order("OCV", "RACK-1", "OCV", cells="ABC")
    line.plan([OCV1, REST, OCV2], grades=GRADES, bind_by_grade=True)
    line.visit("OCV", A="3.700", B="3,700", C="3.700")
    rest(line, *"ABC")
    line.visit("OCV", A="3.697", B="3.694", C="3.690")
    return line


def test_cells_are_graded_by_their_k_value_and_the_sorter_hears_it(graded):
    heard = call(graded.rig, "TrayCellsStatus", TrayBarcode="T1", SceneType="3")["SerialNos"]
    assert [(each.get("Grade"), each["BindCode"]) for each in heard] == [("A", "A"), ("B", "B"), (None, "")]
    assert graded.cell("C")["reasons"] == ["failed OCV2 at OCV: K is 0.4166666667, and must be at most 0.25"]
    assert (graded.booked(), graded.found("grade=B")) == (["300", "300", "210"], ["B"])
    last = graded.rig.data("cell.result")[-2]
    assert (last["plan"], last["process"], last["parameters"][1]["value"]) == (1, "OCV2", "0.25")
    assert graded.rig.data("tray.left")[-1]["failed"] == ["C"]


def test_a_graded_tray_is_tested_again_for_a_neighbour_and_goes_nowhere_else_unsorted(graded):
    assert graded.dispose("C", "rework")["next_step"] == "OCV2"
    graded.visit("OCV", A="3.695", B="3.694", C="3.699")
    assert [graded.cell(each)["grade"] for each in "ABC"] == ["B", "B", "A"] and graded.booked()[2] == "300"
    assert "bind code" in reason(graded.enter("PACKING"))


def test_an_accepted_cell_goes_on_and_a_scrapped_one_has_no_grade(graded):
    assert (graded.dispose("C", "accept")["grade"], graded.dispose("A", "scrap")["grade"]) == ("B", None)


def test_a_cell_that_fails_after_grading_is_not_sorted_by_its_bind_code(graded):
    def heard():
        return call(graded.rig, "CellState", SerialNos=[{"SerialNo": "A"}])["SerialNos"][0]["BindCode"]

    graded.rig.api("PUT", "cells/A", {"status": "NG"})
    assert (heard(), graded.cell("A")["bind_code"]) == ("", "")
    graded.rig.api("PUT", "cells/A", {"status": "OK"})
    assert heard() == "A"


def test_a_step_of_the_clock_does_not_lengthen_a_visit(line):
    line.rig.runtime.wall_offset += 7200  # so long after the start, a step is no time off
    line.enter("RACK-1", "A")
    line.rig.step_clock(3600)
    line.leave("RACK-1", A=True)
    assert cell_store.get(line.rig.gateway.store.view(), "A").visits[-1].duration_ms < 1000


@pytest.mark.parametrize("is_planned", [False, True])
def test_an_older_pass_that_arrives_late_clears_no_failure(line, is_planned):
    line.order("AOI", cells="A")
    if is_planned:
        line.plan([{"process": "AOI", "retests": 1}])
    line.inspect("AOI", "A", False, createon="2026-03-02 07:59:30")
    line.inspect("AOI", "A", True, createon="2026-03-02 07:58:00")
    assert (line.status("A"), line.booked()) == ("NG", ["010"])
    assert "at a later time" in line.rig.data("inspection.recorded")[-1]["warnings"][0]
    line.inspect("AOI", "A", True, createon="2026-03-02 07:59:50")
    assert (line.status("A"), line.booked()) == ("OK", ["100"])


def test_rework_from_an_earlier_step_takes_the_rest_of_the_route_again(graded):
    graded.dispose("C", "rework", step="OCV1")
    call(graded.rig, "TrayUnbind", TrayBarcode="T1")
    assert "has not passed step OCV1" in reason(graded.enter("RACK-1", "C"))
    graded.visit("OCV", C="3.70")
    assert (graded.status("C"), graded.booked()) == ("OK", ["300", "300", "201"])
    rest(graded, "C")
    graded.visit("OCV", C="3.699")
    assert (graded.cell("C")["grade"], graded.booked()) == ("A", ["300", "300", "300"])
    assert (
        graded.rig.api("POST", "cells/C/disposition", {"action": "rework", "reason": "x", "step": "NO"}).status == 400
    )


def test_a_step_of_the_clock_changes_no_k_value(line):
    line.plan([OCV1, REST, OCV2], "A")
    line.visit("OCV", A="3.700")
    line.rig.step_clock(-7200)
    rest(line, "A")
    line.visit("OCV", A="3.694")
    assert line.cell("A")["steps"][2]["values"]["K"] == 0.25


def test_dwell_goes_on_in_another_rack_and_a_person_can_end_it(line):
    line.plan([OCV1, REST, OCV2], "A")
    line.visit("OCV", A="3.7")
    line.enter("RACK-1")
    line.floor.later(HOUR)
    assert "REST" in reason(line.enter("OCV"))
    assert 'still in "RACK-1"' in reason(line.enter("OUTSIDE-THE-PLAN"))
    line.enter("RACK-2")
    assert "its dwell is 3600 s" in reason(line.leave("RACK-2"))
    assert line.rig.api("DELETE", "trays/T1/stay").status == 400
    assert line.rig.api("DELETE", "trays/T1/stay?reason=trial").json["equipment"] is None
    assert (line.cell("A")["step"], line.rig.data("tray.left")[-1]["ended_by"]) == ("REST", "ops")


def test_a_tray_that_never_went_in_has_not_rested(line):
    line.plan([OCV1, REST], "A")
    line.visit("OCV", A="3.7")
    assert "0 s of the 86400 s" in line.leave("RACK-1", A=True)["MOMMessage"] and line.cell("A")["step"] == "OCV1"


def test_without_a_plan_the_settings_minimum_dwell_holds_at_the_next_machine(make_rig):
    line = Line(make_rig('[[machine_integration.process]]\ncode = "AGE"\nequipment = ["O1", "O2"]\nmin_dwell_s = 60'))
    line.enter("O1", "A")
    line.floor.later(40_000)
    assert 'still in "O1"' in reason(line.enter("OCV"))
    line.enter("O2")
    line.floor.later(20_000)
    assert line.enter("OCV")["Success"]


@pytest.mark.parametrize(("value", "words"), [(True, "OCV is missing"), ("nan", 'OCV is "nan"'), ("2.1", "3.6 to 3.8")])
def test_a_limited_value_that_is_missing_or_off_fails_the_cell(line, value, words):
    line.plan([OCV1], "A")
    line.visit("OCV", A=value)
    assert line.status("A") == "NG" and words in line.cell("A")["reasons"][0]


@pytest.mark.parametrize("formula", ["1 / (OCV - OCV)", "OCV1.TEMP * 2", '"text"', "$sqrt(-OCV)"])
def test_a_formula_that_cannot_be_computed_fails_the_cell(line, formula):
    line.plan([OCV1 | {"derive": {"X": formula}}], "A")
    line.visit("OCV", A="3.7")
    assert "cannot compute X" in line.cell("A")["reasons"][0]


def test_a_result_out_of_turn_moves_the_cell_no_further_and_a_failure_still_counts(line):
    line.plan([OCV1, {"process": "AOI"}], "AB")
    assert "has not passed step OCV1" in line.inspect("AOI", "A")
    line.inspect("AOI", "B", False)
    line.plan([OCV1, {"process": "AOI", "retests": 1}])
    assert (line.cell("A")["next_step"], line.status("B")) == ("OCV1", "NG")
    assert line.dispose("B", "rework")["next_step"] == "OCV1"
    line.visit("OCV", B="3.7")
    line.inspect("AOI", "B")
    assert (line.status("B"), line.cell("B")["step"]) == ("OK", "AOI")


def test_a_new_plan_waives_what_cells_in_work_are_beyond(line):
    line.put("A", product="CELL")
    line.put("FRESH", product="CELL")
    line.visit("OCV", A="2.0")
    line.enter("RACK-1", "A")
    line.plan([{"process": "WELD"}, OCV1, REST, OCV2], grades=GRADES)
    assert "WELD" in line.refusal("OCV", "FRESH")
    line.floor.later(DAY)
    line.leave("RACK-1")
    assert "OCV1 was waived" in line.visit("OCV", A="3.7")
    assert [each["state"] for each in line.cell("A")["steps"]] == ["waived", "waived", "passed", "passed"]
    assert (line.status("A"), line.cell("A")["grade"]) == ("OK", "B")


def test_a_changed_plan_judges_nothing_again(line):
    assert line.plan([OCV1, REST], "A")["version"] == line.plan([OCV1, REST])["version"] == 1
    line.visit("OCV", A="3.61")
    tighter = OCV1 | {"process": "RENAMED", "limits": {"OCV": [3.7, 3.8]}}
    assert line.plan([{"process": "WELD"}, tighter, REST])["version"] == 2
    assert (line.status("A"), line.cell("A")["next_step"]) == ("OK", "REST")
    assert line.rig.api("DELETE", "plans/CELL").status == 204 and not line.refusal("WELD", "A")
    assert line.plan([OCV1])["version"] == 3


def test_limits_apply_to_an_inspections_detail_and_to_aiis_process_data(line):
    line.plan([{"process": "AOI", "limits": {"width": [1, 2]}}, {"process": "SMT_02", "limits": {"T": [0, 9]}}], "AB")
    assert "width is 2.5" in line.inspect("AOI", "A", detection_detail="width=2.5")
    line.inspect("AOI", "B", detection_detail={"width": 2})
    machine = Reporter(line.rig)
    machine.move("B", "PRODUCT_STARTED")
    machine.tell("processDataReport", productSn="B", processData={"T": 9.5})
    machine.move("B", "PRODUCT_COMPLETED")
    assert line.status("A", "B") == "NG NG" and "T is 9.5" in line.cell("B")["reasons"][0]


def test_a_faulty_plan_is_refused_with_its_field_and_changes_nothing(line):
    good = line.plan([OCV1])
    for change, words in (
        ({"steps": []}, "steps"),
        ({"steps": [OCV1, OCV1]}, "given twice"),
        ({"steps": [OCV1 | {"limits": {"OCV": [4, 3]}}]}, "steps[0].limits.OCV"),
        ({"steps": [OCV1 | {"limits": {"OCV": [4]}}]}, "steps[0].limits.OCV"),
        ({"steps": [OCV1 | {"retest": 1}]}, "retest: no such field"),
        ({"steps": [OCV1 | {"derive": {"X": "1 +"}}]}, "steps[0].derive.X"),
        ({"steps": [OCV1 | {"derive": {"X": "OCV2.OCV"}}, OCV2]}, '"OCV2" is none of the steps so far'),
        ({"steps": [{"process": "OCV-A", "derive": {"X": "OCV-A.V"}}]}, "backticks"),
        ({"grades": [{"grade": "B"}, {"grade": "A", "when": "true"}]}, "grades[0].when"),
        ({"bind_by_grade": True}, "bind_by_grade"),
    ):
        answer = line.rig.api("PUT", "plans/CELL", {"steps": [OCV1]} | change)
        assert answer.status == 400 and words in answer.json["message"], answer.body
    assert line.rig.api("PUT", "plans/CELL", good).json == good


@pytest.mark.parametrize("form", ["format=csv", "format=csv&separator=%3B", "format=xlsx"])
def test_a_plan_comes_back_from_its_spreadsheet_as_it_was(line, make_rig, form):
    first = OCV1 | {"limits": {"OCV": [3.655, 3.8], "DV": [-1e-5, 1200], "T": [None, None]}, "derive": {"N": "-OCV"}}
    plan = line.plan([first, REST, OCV2], grades=GRADES, bind_by_grade=True)
    sheet, other = line.rig.api("GET", f"export?kind=plans&{form}").body, make_rig()
    answer = other.api("POST", "import", sheet)
    assert answer.status == 200, answer.body
    again = other.api("GET", "plans/CELL").json
    assert [again[field] for field in ("steps", "grades", "bind_by_grade")] == [plan["steps"], plan["grades"], True]
    assert line.rig.api("POST", "import", sheet).status == 200 and line.rig.items("plans")[0]["version"] == 1


def test_a_sheet_may_name_a_step_once_for_several_values_and_is_refused_whole(rig):
    sheet = "product,process,code,lower,upper\nCELL,OCV1,OCV,3.6,3.8\nCELL,,IR,,{}\n"
    assert "upper" in rig.api("POST", "import?kind=plans", sheet.format("high").encode()).body.decode()
    assert rig.items("plans") == []
    rig.api("POST", "import?kind=plans", sheet.format("0.4").encode())
    assert rig.items("plans")[0]["steps"][0]["limits"] == {"OCV": [3.6, 3.8], "IR": [None, 0.4]}


def test_a_steps_second_rack_counts_for_the_operation_of_the_first(line):
    line.order("RACK-1", cells="A")
    line.plan([REST | {"min_dwell_s": 0}])
    line.visit("RACK-2", A=True)
    assert (line.booked(), line.rig.items("waiting-results")) == (["100"], [])


def test_data_that_follows_a_products_completion_is_no_retest(line):
    line.order("SMT_02", cells="A")
    line.plan([{"process": "SMT_02", "limits": {"T": [0, 9]}}])
    machine = Reporter(line.rig)
    machine.move("A", "PRODUCT_STARTED")
    machine.move("A", "PRODUCT_COMPLETED", processResult={"code": "00"}, materialList=[{"materialSn": "PASTE"}])
    assert line.status("A") == "NG"
    machine.tell("processDataReport", productSn="A", processData={"T": 5}, processResult={"code": "00"})
    assert (line.status("A"), line.booked(), line.found("material=PASTE")) == ("OK", ["100"], ["A"])


def test_rework_for_a_step_that_has_left_the_plan_ends_at_the_next(line):
    line.plan([{"process": "ONE"}, {"process": "TWO"}], "A")
    line.inspect("ONE", "A", False)
    line.plan([{"process": "TWO"}])
    line.dispose("A", "rework")
    line.inspect("TWO", "A")
    assert line.status("A") == "OK"
