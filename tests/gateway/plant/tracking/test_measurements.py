import pytest

from gateway.plant.tracking.measurements import measurements_of, outcome_of
from gateway.store.events import Event


def event(kind, **data):
    return Event(1, 0, 1000, kind, "A", {"serial": "A", "equipment": "M1", **data})


def parameter(code, value, **more):
    return {"code": code, "value": value, "lower_limit": "3.6", "upper_limit": "3,8", "passed": True, **more}


def test_a_parameter_is_a_number_or_stays_text_and_fails_outside_its_limits():
    values = [" 3.70", "3,9", "open", "nan", "1e999", "1_0"]
    rows = measurements_of(event("cell.result", parameters=[parameter("OCV", each) for each in values]))
    assert [(row.value, row.text, row.passed) for row in rows] == [
        (3.7, None, True),
        (3.9, None, False),
        *((None, text, True) for text in values[2:]),
    ]
    assert (rows[0].lower, rows[0].upper, rows[0].process) == (3.6, 3.8, "M1")


@pytest.mark.parametrize(
    ("detail", "expected"),
    [
        ("gap=0.2", {"gap": 0.2}),
        ("gap=0,2; angle: 3,side=left", {"gap": 0.2, "angle": 3, "side": "left"}),
        ("间隙\uff1a0.2\uff0c角度\uff1a3", {"间隙": 0.2, "角度": 3}),
        ('{"weld": {"depth": 1.5}, "ok": true}', {"weld.depth": 1.5, "ok": "true"}),
        ([{"Name": "gap", "Value": "0.2", "Max": 0.3}], {"gap": 0.2}),
        ("0.25", {"visual": 0.25}),
        ("a scratch near the tab", {}),
        ("{broken", {}),
    ],
)
def test_an_inspections_detail_is_read_in_its_usual_forms(detail, expected):
    rows = measurements_of(event("inspection.recorded", check="visual", detail=detail))
    assert {row.code: row.text or row.value for row in rows} == expected


def test_data_of_any_shape_is_no_fault():
    odd = event("cell.result", serial=7, position="x", parameters=[1, {"code": []}], defects=3, values=[1], passed=0)
    assert [row.serial for row in measurements_of(odd)] == ["7"]
    assert outcome_of(odd).passed is False


def test_a_defect_is_the_results_code_or_else_the_parameters_code_or_name():
    failed = [parameter("OCV", "2"), parameter("IR", "9", defect_code="E4"), parameter("T", "3.7")]
    assert outcome_of(event("cell.result", passed=False, parameters=failed)).defects == ["OCV", "E4"]
    assert outcome_of(event("cell.result", passed=False, defects=[{"failureCode": 12}])).defects == ["12"]
    assert outcome_of(event("inspection.recorded", passed=False, defect_code=7, detail="a=1")).defects == ["7"]
    assert outcome_of(event("channel.finished", channel=3)).passed is True
    assert outcome_of(event("cell.measured", passed=True)) is None
