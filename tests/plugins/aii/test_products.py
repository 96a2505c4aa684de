import pytest

from plugins.aii.fields import PRODUCT_STATES
from plugins.aii.products import PROGRESS
from tests.support.aii import RECIPE, Reporter, product


def flags(rig, kind):
    return [each.get("out_of_order") for each in rig.data(kind)]


def result(machine, sn, code):
    machine.tell("processDataReport", productSn=sn, processResult={"code": code})


def status(rig, serial):
    return rig.api("GET", f"cells/{serial}").json["status"]


def test_a_product_goes_from_track_in_to_track_out(rig, machine):
    for state in PRODUCT_STATES:
        machine.move("P1", state, recipe=RECIPE, productLayer="T", toolList=[{"toolSn": "T1", "portNo": 2}])
    history = [event["data"] for event in rig.items("cells/P1/history")]
    assert tuple(each["state"] for each in history) == PRODUCT_STATES
    assert (history[0]["recipe"], history[0]["tools"]) == ("BOARD-A", [{"tool": "T1", "port": 2}])
    assert not any(flags(rig, "product.state")) and status(rig, "P1") == "OK"


def test_a_carrier_and_its_products_keep_their_own_order(rig, machine):
    for position, state in [(0, "SUBLOT_STARTED"), (1, "PRODUCT_STARTED"), (2, "PRODUCT_STARTED")]:
        machine.move(product("C1", "SUBLOT_SN", position), state)
    for position, state in [(1, "PRODUCT_COMPLETED"), (2, "PRODUCT_COMPLETED"), (0, "SUBLOT_COMPLETED")]:
        machine.move(product("C1", "SUBLOT_SN", position), state, processResult={"code": position or None})
    assert not any(flags(rig, "product.state"))
    assert [each["serial"] for each in rig.data("cell.result")] == ["C1#1", "C1#2"]
    assert status(rig, "C1") == "OK"


def test_the_standards_spellings_are_read(rig, machine):
    sn = {"Type": "PRODUCT_SN", "Value": 1023, "Position": "1"}
    machine.tell("productProcessStateChanged", productSn=sn, productState="PRODUCT-STARTED", Recipe=RECIPE)
    (data,) = rig.data("product.state")
    assert (data["serial"], data["state"], data["recipe"]) == ("1023", "PRODUCT_STARTED", "BOARD-A")


def test_reports_out_of_order_are_kept_and_flagged(rig, machine):
    machine.move("P1", "PRODUCT_COMPLETED")
    machine.tell("processDataReport", productSn=product("P1"), processData={"gap": "0.2"})
    assert flags(rig, "product.state") == ["PRODUCT_COMPLETED came with no earlier state"]
    assert flags(rig, "product.data") == ["it came after PRODUCT_COMPLETED"]
    assert rig.items("cells/P1/history")[1]["data"]["values"] == {"gap": "0.2"}


@pytest.mark.parametrize(("code", "passed"), [("00", True), (0, True), ("ok", True), ("01", False), ("NG", False)])
def test_a_result_counts_once_for_the_products_order(rig, machine, code, passed):
    rig.api("PUT", "cells/P1", {"order": "4711"})
    machine.move("P1", "PRODUCT_STARTED", processResult={"code": 0})
    result(machine, "P1", code)
    machine.move("P1", "PRODUCT_COMPLETED", processResult={"code": code})
    assert [(each["passed"], each["order"]) for each in rig.data("cell.result")] == [(passed, "4711")]
    assert status(rig, "P1") == ("OK" if passed else "NG")


def test_the_codes_that_pass_are_a_setting(make_rig):
    machine = Reporter(make_rig('[aii]\npass_codes = ["01"]'))
    result(machine, "P1", "01")
    result(machine, "P2", "00")
    assert [each["passed"] for each in machine.rig.data("cell.result")] == [True, False]


def test_a_pass_undoes_only_the_machines_own_failure(rig, machine):
    other = Reporter(rig, "AOI")
    rig.api("PUT", "cells/HELD", {"status": "Hold"})
    for serial in ("OWN", "BOTH", "HELD"):
        result(machine, serial, "01")
    for serial in ("OTHER", "BOTH"):
        result(other, serial, "01")
    serials = ("OWN", "OTHER", "BOTH", "HELD")
    for serial in serials:
        result(machine, serial, "00")
    assert [status(rig, serial) for serial in serials] == ["OK", "NG", "NG", "Hold"]


def test_a_sublot_that_is_a_tray_stands_for_its_cells(rig, machine):
    rig.api("PUT", "trays/T1", {"cells": [{"serial": "A", "position": 1}, {"serial": "B", "position": 2}]})
    for code in ("01", "00"):
        machine.move(product("T1", "SUBLOT_SN"), "SUBLOT_STARTED")
        if code == "01":
            result(machine, product("T1", "SUBLOT_SN", 2), code)
        machine.move(product("T1", "SUBLOT_SN"), "SUBLOT_COMPLETED", processResult={"code": "00"})
    results = [(each["serial"], each["passed"]) for each in rig.data("cell.result")]
    assert results == [("B", False), ("A", True), ("A", True), ("B", True)]


def test_products_that_left_long_ago_are_forgotten(rig, machine):
    for serial in "ABCDE":
        machine.move(serial, "PRODUCT_STARTED")
    rig.runtime.wall_offset += 4 * 86400
    machine.move("C", "PRODUCT_COMPLETED")
    rig.clock.advance(3600)  # in one leap
    rig.advance(1)
    assert [each.name for each in PROGRESS.scan(rig.view())] == ["C"]
