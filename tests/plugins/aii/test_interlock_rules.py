import pytest

from tests.support.aii import RECIPE, Reporter, product


def verdict(machine, name, **fields):
    machine.tell(name, monitorMode="INTERRUPT", **fields)
    decided = machine.rig.data("interlock.decided")[-1]
    assert (decided["verdict"] == "stop") == bool(decided["cause"])
    return decided["cause"], decided["reason"]


def start(machine, sn="P1", **fields):
    return verdict(machine, "productProcessStateChanged", productSn=sn, productState="PRODUCT_STARTED", **fields)


@pytest.mark.parametrize(("status", "cause"), [("OK", ""), ("Rework", ""), ("NG", "050001"), ("Hold", "050002")])
def test_a_products_status_decides(rig, machine, status, cause):
    rig.api("PUT", "cells/P1", {"status": status})
    assert start(machine)[0] == cause
    assert "interlock.decided" in [event["type"] for event in rig.items("cells/P1/history")]


def test_an_unknown_serial_goes_on_and_notify_gets_no_verdict(rig, machine):
    assert start(machine, "NEW") == ("", "")
    machine.move("P2", "PRODUCT_STARTED", monitorMode="NOTIFY")
    assert len(rig.events("interlock.decided")) == 1


def test_a_repeated_report_is_recorded_once_and_judged_afresh(rig, machine):
    assert start(machine, messageId="same")[0] == ""
    rig.api("PUT", "cells/P1", {"status": "Hold"})
    assert start(machine, messageId="same") == ("050002", 'product "P1" is on Hold')
    assert len(rig.events("product.state")) == 1


def test_one_bad_cell_stops_its_tray_and_its_own_position(rig, machine):
    rig.api("PUT", "trays/T1", {"cells": [{"serial": "A", "position": 1}, {"serial": "B", "position": 2}]})
    rig.api("PUT", "cells/B", {"status": "NG"})
    assert [start(machine, product("T1", "SUBLOT_SN", at))[0] for at in (0, 1, 2)] == ["050001", "", "050001"]


def test_a_blocked_material_stops_the_machine_until_it_is_taken_off(rig, machine):
    rig.api("PUT", "materials/R1", {"blocked": True, "reason": "damp"})
    stop = ("060001", 'material "R1" is blocked: damp')
    assert start(machine, materialList=[{"materialSn": {"type": "SN", "value": "R1"}}]) == stop
    machine.tell("materialStateChanged", materialSn="R1", materialState="MOUNTED")
    assert verdict(machine, "materialStateChanged", materialSn="R1", materialState="MOUNTED") == stop
    assert start(machine) == stop
    assert start(machine, materialList=[{"materialSn": "R2"}])[0] == ""
    assert verdict(machine, "materialStateChanged", materialSn="R1", materialState="UNMOUNTED")[0] == ""
    assert start(machine)[0] == ""


def test_what_was_stopped_at_its_mounting_stops_no_product_unless_it_is_used_all_the_same(rig, machine):
    rig.api("PUT", "materials/R1", {"blocked": True})
    rig.api("PUT", "tools/T1", {"life": 1, "used": 1})
    for _ in range(2):
        assert verdict(machine, "materialStateChanged", materialSn="R1", materialState="MOUNTED")[0] == "060001"
        assert verdict(machine, "toolStateChanged", toolSn="T1", toolState="MOUNTED")[0] == "070001"
    assert start(machine)[0] == ""
    machine.tell("toolUsageReport", productSn="P1", toolSn="T1")
    assert start(machine, "P2")[0] == "070001"
    machine.tell("materialConsumptionReport", materialComsumptionList=[{"materialSn": "R1", "consumedQty": 1}])
    assert start(machine, "P3")[0] == "060001"


def test_a_tool_that_wears_out_finishes_its_product_and_stops_the_next(rig, machine):
    rig.api("PUT", "tools/T1", {"life": 1})
    assert verdict(machine, "toolStateChanged", toolSn="T1", toolState="MOUNTED")[0] == ""
    assert start(machine)[0] == ""
    machine.tell("toolUsageReport", productSn="P1", toolSn="T1")
    assert verdict(machine, "productProcessStateChanged", productSn="P1", productState="PRODUCT_COMPLETED")[0] == ""
    assert start(machine, "P2") == ("070001", 'tool "T1" is worn out: 1 used of a life of 1')
    assert verdict(machine, "toolStateChanged", toolSn="T1", toolState="UNMOUNTED")[0] == ""
    assert verdict(machine, "toolStateChanged", toolSn="T1", toolState="MOUNTED")[0] == "070001"


def test_only_the_assigned_recipe_goes_on(rig, machine):
    rig.api("PUT", "recipe-assignments/serial/P1", {"recipe": "BOARD-A", "version": "V1"})
    assert "names none" in start(machine)[1]
    cause, reason = start(machine, recipe=RECIPE | {"version": "V2"})
    assert cause == "080001" and '"V1"' in reason and '"V2"' in reason
    assert start(machine, recipe=RECIPE)[0] == ""
    machine.tell("recipeStateChanged", recipe=RECIPE, recipeState="SELECTED")
    assert start(machine, recipe=None)[0] == ""


def test_the_closest_assignment_holds(rig, machine):
    rig.api("PUT", "cells/PX1", {"order": "4711"})
    closer = [
        ("prefix/P", {}),
        ("prefix/PX", {}),
        ("order/4711", {}),
        ("order/4711", {"layer": "t"}),
        ("order/4711", {"equipment": "SMT_02"}),
        ("serial/PX1", {}),
    ]
    rig.api("PUT", "recipe-assignments/serial/PX1", {"recipe": "ELSEWHERE", "equipment": "OTHER"})
    for number, (path, where) in enumerate(closer):
        rig.api("PUT", "recipe-assignments/" + path, {"recipe": f"R{number}"} | where)
        assert f'needs recipe "R{number}"' in start(machine, "PX1", recipe=RECIPE, productLayer="T")[1]
    assert rig.api("DELETE", "recipe-assignments/serial/PX1").status == 204
    assert start(machine, "PX1", recipe={"name": "R4", "version": "any"})[0] == ""
    assert len(rig.items("recipe-assignments")) == 6
    assert rig.api("PUT", "recipe-assignments/colour/red", {"recipe": "R"}).status == 400


def test_all_reasons_are_given_under_the_sites_own_code(make_rig):
    rig = make_rig('[aii.causes]\nproduct_ng = "E42"')
    rig.api("PUT", "cells/P1", {"status": "NG"})
    rig.api("PUT", "materials/R1", {"blocked": True})
    stop = ("E42", 'product "P1" is NG: set to NG by ops; material "R1" is blocked')
    assert start(Reporter(rig), materialList=[{"materialSn": "R1"}]) == stop


def test_a_machine_without_a_port_cannot_be_told(rig, machine):
    start(machine)
    (alarm,) = rig.until(lambda: rig.items("alarms?equipment=SMT_02"))
    assert alarm["code"] == "verdict-undelivered" and "serviceAddr" in alarm["text"]


def test_a_verdict_that_a_crash_cut_off_raises_the_alarm(rig, machine):
    start(machine)
    rig.restart()
    (alarm,) = rig.items("alarms?equipment=SMT_02")
    assert "the gateway stopped" in alarm["text"]


@pytest.mark.parametrize(("assigned", "of_cell"), [("4711", "000000004711"), ("000000004711", "4711")])
def test_an_orders_recipe_holds_with_and_without_its_zeros(rig, machine, assigned, of_cell):
    rig.api("PUT", "cells/P1", {"order": of_cell})
    rig.api("PUT", "recipe-assignments/order/" + assigned, {"recipe": "OTHER"})
    assert start(machine, recipe=RECIPE)[0] == "080001"
