import pytest

from gateway.plant.equipment import parameters
from gateway.plant.equipment.parameters import Parameter, ParameterSet
from gateway.plant.staff import staff
from gateway.plant.staff.passwords import hash_password
from tests.support.machines import BASE, call, reason, request

MOUNTS = '[[machine_integration.mount]]\nequipment = "OVEN-1"\nlocation = "L1"\nmaterials = ["M-1"]'


def run(rig, employee="unlogin", password="unlogin", mode="0"):
    return call(rig, "EqptRun", EmployeeNo=employee, Password=password, EquipmentModel=mode)


def give_parameters(rig, target):
    values = [Parameter("TEMP", target=target, unit="C", upper_spec="50")]
    rig.write(parameters.update, ParameterSet("S", ["OVEN-1"], "Pouch", "v" + target, 3, 1, values), "test")


def flag(rig):
    return call(rig, "EqptAlive")["KeyFlag"]


def part(number="K1", location="L1", **fields):
    return {"PartNo": number, "Location": location, "PartName": "knife"} | fields


def test_eqpt_run_checks_employee_password_and_mode(rig):
    hashed = hash_password(" s3cret")
    for number, level in (("E1", 2), ("E2", 0)):
        rig.write(staff.update, number, "test", level=level)
        rig.write(staff.set_password, number, hashed, "test")
    assert run(rig)["Success"]
    assert "tuning" in reason(run(rig, mode=1))
    assert '"E1"' in reason(run(rig, "E1", "wrong"))
    assert '"E9"' in reason(run(rig, "E9", " s3cret"))
    assert "tuning" in reason(run(rig, "E2", " s3cret", "1"))
    assert "EquipmentModel" in reason(run(rig, mode="7"))
    assert run(rig, "E1", " s3cret", "1")["Success"]
    assert rig.api("GET", "equipment/OVEN-1").json["details"]["mode"] == "tuning"
    assert [each["staff"] for each in rig.data("staff.logged_in")] == ["E1"]


def test_a_parameter_change_is_flagged_until_the_next_eqpt_run(rig):
    assert flag(rig) == "99"
    give_parameters(rig, "45")
    rig.restart()
    run(rig, mode="1")
    assert [flag(rig), flag(rig)] == ["98", "98"]
    reply = run(rig)
    heading = [reply[key] for key in ("ProductDesc", "FirstArticleNum", "DebugNum", "ParamVersion", "ParamRefreshFlag")]
    assert heading == ["Pouch", "3", "1", "v45", True]
    (value,) = reply["ParameterInfo"]
    assert (value["TargetValue"], value["UpperSpecificationsLimit"], value["LowerControlLimit"]) == ("45", "50", "")
    assert flag(rig) == "99"


def test_operators_raise_flags_that_are_told_once(rig):
    route = "equipment/OVEN-1/key-flags"
    assert rig.api("POST", route, {"flag": "0"}).status == 404
    flag(rig)
    give_parameters(rig, "45")
    for value in (0, "97", "97", "1"):
        assert rig.api("POST", route, {"flag": value}).status == 200
    assert rig.api("POST", route, {"flag": "99"}).status == 400
    assert [each["flag"] for each in rig.items(route)] == ["0", "97", "1", "98"]
    assert [flag(rig) for _ in range(5)] == ["0", "97", "1", "98", "98"]


def test_silent_equipment_goes_offline(make_rig):
    rig = make_rig("[machine_integration]\noffline_after_s = 10")
    for _ in range(3):
        flag(rig)
        rig.advance(8)
    assert [each["online"] for each in rig.data("equipment.link")] == [True]
    rig.advance(3)
    flag(rig)
    assert [each["online"] for each in rig.data("equipment.link")] == [True, False, True]


def test_a_call_in_the_name_of_a_cabinet_leaves_its_link_alone(rig):
    rig.cabinet()
    call(rig, "CellState", "TPT-001", SerialNos=[])
    rig.advance(100)
    shown = rig.api("GET", "equipment/TPT-001").json
    assert (shown["protocol"], shown["online"]) == ("tpt", True)


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("", "2026-03-02T00:00:00.000Z"),
        ('time_style = "local"', "2026-03-02T08:00:00.000+08:00"),
        ('time_style = "local_z"', "2026-03-02T08:00:00.000Z"),
    ],
)
def test_response_time(make_rig, setting, expected):
    assert call(make_rig("[machine_integration]\n" + setting), "EqptAlive")["ResponseTime"] == expected


def test_status_is_the_equipments_own_or_a_locations(rig):
    def report(location, word):
        assert call(rig, "EqptStatus", LocationID=location, StatusCode=word)["Success"]
        return rig.api("GET", "equipment/OVEN-1").json["state"]

    assert [report("NA", "alert"), report(None, "Maintenance"), report("", "DOWN")] == [
        "Alerting",
        "Maintenance",
        "Down",
    ]
    assert [report("A1", "Running"), report("A2", "Down"), report("A1", "Waiting")] == ["Running", "Running", "Waiting"]
    shown = [(each["location"], each["state"]) for each in rig.items("equipment/OVEN-1/locations")]
    assert shown == [("A1", "Waiting"), ("A2", "Down")]
    assert "StatusCode" in reason(call(rig, "EqptStatus", StatusCode="Sleeping"))


def test_locations_are_bounded(make_rig):
    rig = make_rig("[limits]\nchannels = 1")
    call(rig, "EqptStatus", LocationID="A1", StatusCode="Down")
    assert "limits.channels" in call(rig, "EqptStatus", LocationID="A2", StatusCode="Down")["MOMMessage"]


def test_a_state_repeats_only_against_the_last_word_on_its_subject(rig):
    running, down = request(StatusCode="Running"), request(StatusCode="Down")
    for body in (running, request(StatusCode="Running", LocationID="A1"), running, down, running):
        rig.post(BASE + "EqptStatus", body)
    assert [each["state"] for each in rig.data("equipment.state")] == ["Running", "Down", "Running"]


def test_alerts_are_set_and_reset(rig):
    alerts = [{"AlertCode": code, "AlertReset": 1, "AlertDescription": "过温"} for code in (7, "8")]
    call(rig, "EqptAlert", AlertInfo=alerts)
    resets = [{"AlertCode": code, "AlertReset": "0"} for code in ("7", "never set")]
    assert call(rig, "EqptAlert", AlertInfo=resets)["Success"]
    assert [(each["code"], each["text"]) for each in rig.items("alarms")] == [("8", "过温")]
    assert "AlertReset" in call(rig, "EqptAlert", AlertInfo=[{"AlertCode": "8", "AlertReset": "2"}])["MOMMessage"]


def test_a_part_has_one_place_and_a_place_one_part(rig):
    call(rig, "PartUpload", PartInfo=[part()])
    assert '"OVEN-1"' in reason(call(rig, "PartUpload", "OVEN-2", PartInfo=[part()]))
    assert 'holds part "K1"' in reason(call(rig, "PartUpload", PartInfo=[part("K2", "L2"), part("K3")]))
    assert rig.api("GET", "parts/K2").status == 404
    assert '"K1"' in reason(call(rig, "PartDownload", "OVEN-2", PartInfo=[part()]))
    assert "Location" in call(rig, "PartUpload", PartInfo=[part("K4", " ")])["MOMMessage"]
    rig.api("POST", "parts/K1/unmount")
    assert call(rig, "PartUpload", "OVEN-2", PartInfo=[part()])["Success"]


def test_material_numbers_are_checked_only_on_equipment_with_mounts(make_rig):
    rig = make_rig(MOUNTS)
    assert call(rig, "PartUpload", "OVEN-2", PartInfo=[part("K9")])["Success"]
    assert '"K1" has no material' in reason(call(rig, "PartUpload", PartInfo=[part()]))
    rig.api("PUT", "parts/K1", {"material": "M-2"})
    assert "does not fit" in reason(call(rig, "PartUpload", PartInfo=[part()]))
    rig.api("PUT", "parts/K1", {"material": "M-1"})
    assert '"L2" has no material' in reason(call(rig, "PartUpload", PartInfo=[part(location="L2")]))
    assert call(rig, "PartUpload", PartInfo=[part()])["Success"]


def test_a_parts_life_follows_it_and_warns(rig):
    call(rig, "PartUpload", PartInfo=[part(UseLifetime=900, WarningLife="50")])
    assert rig.items("alarms") == []
    call(rig, "PartDownload", PartInfo=[part(UseLifetime="12.5")])
    reply = call(rig, "PartUpload", "OVEN-2", PartInfo=[part(UseLifetime="900")])
    assert reply["PartInfo"] == [part(UseLifetime="12.5", WarningLife="50")]
    assert "warning level is 50" in reply["MOMMessage"]
    assert [(each["equipment"], each["code"]) for each in rig.items("alarms")] == [("OVEN-2", "part-life")]
    call(rig, "PartDownload", "OVEN-2", PartInfo=[part(UseLifetime="0")])
    assert rig.items("alarms") == []
    history = [(each["data"]["equipment"], each["data"]["remaining_life"]) for each in rig.items("parts/K1/history")]
    assert history == [("OVEN-1", 900), ("OVEN-1", 12.5), ("OVEN-2", 12.5), ("OVEN-2", 0)]


def test_a_card_gives_skills_and_levels(make_rig):
    rig = make_rig('[machine_integration]\nskill_level = "{} 级"')
    rig.write(staff.update, "E1", "test", cards=["0042"], level=4, skills=[staff.Skill("WELD", 2, "Welding")])
    (person,) = call(rig, "ICCardCheck", StrCardID="0042")["EmployeeInfo"]
    skills = [tuple(each.values()) for each in person["EmployeeSkillInfo"]]
    assert (person["EmployeeNo"], skills) == ("E1", [("WELD", "Welding", "2 级"), ("L4", "Equipment engineer", "4 级")])
    assert '"42"' in reason(call(rig, "ICCardCheck", StrCardID=42))
    assert [(each["staff"], each["accepted"]) for each in rig.data("card.checked")] == [("E1", True), (None, False)]


def test_a_change_time_that_was_never_set_is_none(rig):
    call(rig, "EqptStatus", StatusCode="Down", ChangeTime="0001-01-01T00:00:00")
    assert rig.data("equipment.state")[0]["changed_at"] is None
