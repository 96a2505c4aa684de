import pytest

from gateway.plant.production import orders
from gateway.plant.production.order_records import Operation, Order
from gateway.plant.staff import staff
from tests.support.machines import BASE, call, reason, request, result, seats

PROCESSES = """
[[machine_integration.process]]
code = "HOT"
equipment = ["OVEN-1"]
min_dwell_s = 100
max_dwell_s = 200

[[machine_integration.process]]
code = "REST"
equipment = ["RACK-1"]
min_dwell_s = 50
dwell_from = "OCV"

[[equipment]]
code = "TESTER-1"
workplace = "OCV"
"""


def enter(rig, *serials, tray="T1", code="OVEN-1"):
    return call(rig, "AgingInput", code, TrayBarcode=tray, SerialNos=seats(*serials))


def leave(rig, *results, tray="T1", code="OVEN-1"):
    return call(rig, "AgingOutput", code, TrayBarcode=tray, SerialNos=list(results))


def held(rig, tray="T1"):
    reply = call(rig, "TrayCellsStatus", TrayBarcode=tray, SceneType="3")
    return {cell["PositionNo"]: cell["SerialNo"] for cell in reply["SerialNos"]}


def status(rig, serial):
    return call(rig, "CellState", SerialNos=[{"SerialNo": serial}])["SerialNos"][0]["SerialNoStatus"]


def test_new_serials_are_bound_and_survive_a_crash(rig):
    assert enter(rig, "A", "B")["Success"]
    rig.restart()
    assert held(rig) == {1: "A", 2: "B"}
    assert status(rig, "A") == 1


def test_input_without_cells_uses_the_known_binding(rig):
    assert "no cells" in reason(enter(rig))
    rig.api("PUT", "trays/T1", {"cells": [{"serial": "A", "position": 7}], "kind": "steel"})
    assert enter(rig)["TrayBarcodeProperty"] == "steel"
    assert rig.data("tray.entered")[0]["cells"] == [{"serial": "A", "position": 7}]


def test_empty_positions_are_passed_over_and_missing_ones_are_chosen(rig):
    listed = [{"SerialNo": "", "PositionNo": 1}, {"SerialNo": "A", "PositionNo": "2"}, {"SerialNo": "B"}]
    call(rig, "AgingInput", TrayBarcode="T1", SerialNos=listed)
    assert held(rig) == {1: "B", 2: "A"}


def test_positions_that_count_from_zero_are_not_renumbered(rig):
    listed = [{"SerialNo": "A", "PositionNo": 0}, {"SerialNo": "B", "PositionNo": 1}]
    assert "count from 1" in reason(call(rig, "AgingInput", TrayBarcode="T1", SerialNos=listed))


def test_a_refusal_names_each_offending_cell_and_changes_nothing(rig):
    for serial, state, code in [("g1", "OK", "P"), ("g2", "Rework", "P"), ("ng", "NG", "P"), ("hold", "Hold", "")]:
        rig.api("PUT", f"cells/{serial}", {"status": state, "bind_code": code})
    rig.api("PUT", "cells/odd", {"bind_code": "Q"})
    enter(rig, "away", tray="T2")
    before = len(rig.events())
    message = reason(enter(rig, "odd", "g1", "g2", "ng", "hold", "away", "new"))
    named = [serial for serial in ("odd", "g1", "g2", "ng", "hold", "away", "new") if f'"{serial}"' in message]
    assert named == ["odd", "ng", "hold", "away"]
    assert (len(rig.events()), held(rig), status(rig, "new")) == (before, {}, 0)


def test_a_position_is_taken_by_a_bound_cell_or_by_another_listed_one(rig):
    enter(rig, "A")
    assert '"B": position 1 is taken by "A"' in reason(enter(rig, "B"))
    assert '"D": position 1' in reason(call(rig, "AgingInput", TrayBarcode="T2", SerialNos=seats("C") + seats("D")))
    assert '"E" is listed twice' in reason(enter(rig, "E", "E", tray="T3"))


def test_too_many_cells_for_the_tray_or_for_the_setting(make_rig):
    rig = make_rig("[machine_integration]\ntray_capacity = 3")
    rig.api("PUT", "trays/T1", {"capacity": 2})
    message = reason(enter(rig, "A", "B", "C"))
    assert "too many" in message and '"C"' in message
    assert "too many" in reason(enter(rig, "A", "B", "C", "D", tray="T2"))
    assert enter(rig, "A", "B", "C", tray="T2")["Success"]


def test_the_verdict_of_a_cell(rig):
    cases = [
        *[(verdict, True, 2) for verdict in ("ng", " NG ", "ＮＧ", "NG.", "0", 0, False, "False")],
        *[(verdict, True, 1) for verdict in ("ok", "1", True, "", None)],
        *[("ok", passed, 2) for passed in (False, "false", 0, "NG")],
    ]
    leave(rig, *(result(repr(case), *case[:2]) for case in cases))
    assert [case for case in cases if status(rig, repr(case)) != case[2]] == []


def test_output_records_parameters_verdict_and_dwell_in_the_history(rig):
    rig.api("PUT", "cells/A", {"order": "PO-1"})
    enter(rig, "A")
    rig.advance(42)
    assert leave(rig, result("A", value=3.712))["MOMMessage"] == "Succeeded"
    history = {event["type"]: event["data"] for event in rig.items("cells/A/history")}
    assert list(history) == ["cell.updated", "tray.bound", "tray.entered", "cell.result", "tray.left"]
    recorded = history["cell.result"]
    assert (recorded["passed"], recorded["order"], recorded["dwell_s"]) == (True, "PO-1", pytest.approx(42, abs=0.1))
    assert [(each["code"], each["value"]) for each in recorded["parameters"]] == [("OCV", "3.712")]


def test_a_good_result_releases_no_cell(rig):
    enter(rig, "A")
    rig.api("PUT", "cells/A", {"status": "Hold"})
    leave(rig, result("A"))
    assert status(rig, "A") == 5


def test_doubtful_results_are_kept_with_a_warning(rig):
    message = leave(rig, result("A"), result("A", "ng"), result(""))["MOMMessage"]
    assert "never entered" in message and '"A" is listed twice' in message and "no SerialNo" in message
    (recorded,) = rig.data("cell.result")
    assert (recorded["passed"], len(recorded["parameters"]), recorded["dwell_s"]) == (False, 2, None)
    assert len(rig.data("tray.left")[0]["without_serial"]) == 1


def test_the_minimum_dwell_is_enforced_and_measurements_are_kept_once(make_rig):
    rig = make_rig(PROCESSES)
    enter(rig, "A")
    body = request(TrayBarcode="T1", SerialNos=[result("A", "ng")])
    for _ in range(2):
        rig.advance(40)
        assert "minimum of process HOT is 100 s" in reason(rig.post(BASE + "AgingOutput", body).json)
    assert [each["parameters"][0]["value"] for each in rig.data("cell.measured")] == ["3.70"]
    assert (rig.data("cell.result", "tray.left"), status(rig, "A")) == ([], 1)
    rig.advance(21)
    assert rig.post(BASE + "AgingOutput", body).json["Success"]
    assert status(rig, "A") == 2


def test_entering_again_does_not_restart_the_dwell_unless_a_cell_is_new(make_rig):
    rig = make_rig(PROCESSES)
    enter(rig, "A")
    enter(rig, "B", tray="T2")
    rig.advance(101)
    assert "entered already" in enter(rig, "A")["MOMMessage"]
    enter(rig, "B", "C", tray="T2")
    assert (leave(rig)["Success"], leave(rig, tray="T2")["Success"]) == (True, False)


def test_the_maximum_dwell_raises_an_alarm_until_the_tray_leaves(make_rig):
    rig = make_rig(PROCESSES)
    enter(rig, "A")
    enter(rig, "B", tray="T2")
    rig.advance(150)
    leave(rig, tray="T2")
    rig.restart()
    assert rig.items("alarms") == []
    rig.advance(55)
    assert [(each["code"], each["tray"]) for each in rig.items("alarms?equipment=OVEN-1")] == [("dwell-exceeded", "T1")]
    assert "maximum dwell" in leave(rig, result("A"))["MOMMessage"]
    rig.advance(5)
    assert [event.type for event in rig.events("alarm.*")] == ["alarm.set", "alarm.cleared"]


def test_dwell_counts_from_the_latest_exit_from_an_earlier_process(make_rig):
    rig = make_rig(PROCESSES)
    leave(rig, result("A"), tray="X", code="TESTER-1")
    rig.advance(30)
    verdict = {"equipment": "TESTER-1", "serial": "B", "passed": True, "order": None}
    rig.write(lambda txn: txn.emit("inspection.recorded", "B", verdict))
    rig.advance(30)
    enter(rig, "A", "B", code="RACK-1")
    assert "dwell is 30 s" in reason(leave(rig, code="RACK-1"))
    rig.advance(21)
    assert leave(rig, code="RACK-1")["Success"]
    assert '"C" has no exit from OCV' in enter(rig, "A", "B", "C", code="RACK-1")["MOMMessage"]
    assert "dwell is 0 s" in reason(leave(rig, code="RACK-1"))


def test_the_three_scenes(rig):
    properties = {"capacity": 8, "production_line": "L7", "processes": ["OVEN-1"], "products": ["P"], "kind": "K"}
    rig.api("PUT", "trays/T1", properties)
    rig.api("PUT", "cells/A", {"bind_code": "P", "order": "PO-1"})

    def scene(number, code="OVEN-1"):
        return call(rig, "TrayCellsStatus", code, TrayBarcode="T1", SceneType=number)

    assert scene("2")["TrayBarcodePropertys"] == [
        {
            "ProcessCodes": [{"ProcessCode": "OVEN-1"}],
            "ProductTypes": [{"ProductType": "P"}],
            "TrayBarcodeProperty": "K",
            "Capacity": 8,
            "ProductionLine": "L7",
        }
    ]
    assert "no cells" in reason(scene(1))
    enter(rig, "A")
    reply = scene("1")
    assert [reply[key] for key in ("Success", "BindCode", "ProcessCode", "Count")] == [True, "P", "OVEN-1", 1]
    assert reply["SerialNos"][0]["WipOrderNo"] == "PO-1"
    assert "still bound" in scene("2")["MOMMessage"]
    assert "not made for" in reason(scene("1", "OVEN-2"))
    rig.api("PUT", "cells/A", {"status": "NG"})
    assert '"A" is NG' in reason(scene("1"))
    assert scene("1")["SerialNos"] == scene("3")["SerialNos"] != []
    assert scene("3")["Success"]


def test_cells_leave_a_tray_only_if_all_of_them_are_in_it(rig):
    enter(rig, "A", "B")
    assert '"Z"' in reason(call(rig, "TrayCellUnbind", TrayBarcode="T1", SerialNos=seats("A", "Z")))
    assert held(rig) == {1: "A", 2: "B"}
    assert call(rig, "TrayCellUnbind", TrayBarcode="T1", SerialNos=seats("A"))["Success"]
    assert held(rig) == {2: "B"}
    assert enter(rig, "A", tray="T2")["Success"]


def test_manual_unbinding_needs_a_known_employee(rig):
    enter(rig, "A")
    assert '"E7"' in reason(call(rig, "TrayUnbind", TrayBarcode="T1", OpFlag=1, EmployeeNo="E7"))
    rig.write(staff.update, "E7", "test")
    assert call(rig, "TrayUnbind", TrayBarcode="T1", OpFlag="1", EmployeeNo="E7")["Success"]
    assert (held(rig), rig.data("tray.unbound")[0]["employee"]) == ({}, "E7")


def test_a_repeat_gets_its_first_verdict_and_has_no_effect(rig):
    entry = request(TrayBarcode="T1", SerialNos=seats("A"))
    rig.post(BASE + "AgingInput", entry)
    output = request(TrayBarcode="T1", SerialNos=[result("A", "ng")])
    rig.post(BASE + "AgingOutput", output)
    rig.restart()
    assert rig.post(BASE + "AgingOutput", output | {"RequestTime": "2026-03-02T00:00:03Z"}).json["Success"]
    assert rig.post(BASE + "AgingInput", {key.lower(): value for key, value in entry.items()}).json["Success"]
    assert len(rig.events("tray.entered", "tray.left", "cell.result")) == 3
    assert rig.post(BASE + "AgingInput", entry | {"TrayBarcode": "T2", "SerialNos": seats("B")}).json["Success"]
    assert held(rig, "T2") == {1: "B"}


def test_process_apply_gives_the_route_of_the_order_or_of_the_cells(rig):
    order = Order("PO-1", material="M-9")
    steps = [
        Operation(order.id, "100", process="CH", description={"": "陈化"}),
        Operation(order.id, "20", process="ZY"),
    ]
    rig.write(orders.put_order, order, steps)
    rig.api("PUT", "cells/A", {"order": "PO-1"})
    rig.api("PUT", "cells/B", {"order": "PO-2"})
    for fields in ({"WipOrderNo": "PO-1"}, {"WipOrderNo": None, "SerialNos": seats("A")}):
        reply = call(rig, "ProcessApply", **fields)
        assert (reply["WipOrderNo"], reply["ProductNo"]) == ("PO-1", "M-9")
        assert [tuple(step.values()) for step in reply["ProcessInfo"]] == [("1", "ZY", "ZY"), ("2", "CH", "陈化")]
    assert '"PO-2"' in reason(call(rig, "ProcessApply", SerialNos=seats("B")))
    assert '"PO-1", "PO-2"' in reason(call(rig, "ProcessApply", SerialNos=seats("A", "B")))


def test_a_tray_that_was_refilled_does_not_inherit_the_dwell_of_its_last_cells(rig):
    rig.restart(PROCESSES)
    enter(rig, "A")
    rig.advance(150)
    call(rig, "TrayUnbind", TrayBarcode="T1")
    rig.api("PUT", "trays/T1", {"cells": [{"serial": "B", "position": 1}]})
    assert enter(rig)["MOMMessage"] == "Succeeded"
    assert "minimum" in reason(leave(rig, result("B")))


def test_more_cells_than_any_tray_holds_are_a_refusal_like_any_other(rig):
    assert "too many cells" in reason(enter(rig, *map(str, range(5000))))
    assert held(rig) == {}


def test_only_an_empty_position_may_go_without_a_verdict(rig):
    enter(rig, "A")
    assert "SerialNos[0]: SerialNoResult is missing" in leave(rig, {"SerialNo": "A"})["MOMMessage"]
    empty = {"SerialNo": None, "SlotNo": 2, "SerialNoResult": None}
    assert leave(rig, result("A"), empty)["MOMMessage"] == "Succeeded"


def test_measurements_of_a_refused_exit_keep_their_session_and_unknown_fields(rig):
    rig.restart(PROCESSES)
    enter(rig, "A")
    reason(call(rig, "AgingOutput", SessionId="s-1", TrayBarcode="T1", Bay=7, SerialNos=[result("A") | {"Probe": 2}]))
    (kept,) = rig.data("cell.measured")
    assert (kept["session_id"], kept["extra"]) == ("s-1", {"Bay": 7, "Probe": 2})


def test_process_apply_finds_an_order_whatever_its_leading_zeros(rig):
    order = Order("4711")
    rig.write(orders.put_order, order, [Operation(order.id, "10", process="CH")])
    assert call(rig, "ProcessApply", WipOrderNo="000000004711")["ProcessInfo"][0]["ProcessCode"] == "CH"


def test_newcomers_with_another_bind_code_are_at_fault_however_many_they_are(rig):
    for serial, code in [("old", "P"), ("new1", "Q"), ("new2", "Q")]:
        rig.api("PUT", f"cells/{serial}", {"bind_code": code})
    enter(rig, "old")
    message = reason(enter(rig, "old", "new1", "new2"))
    assert "new1" in message and "new2" in message and "old" not in message
