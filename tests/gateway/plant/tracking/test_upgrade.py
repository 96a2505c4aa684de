"""Records as format 1 wrote them. tests/stored opens a whole store of that release."""

import pytest

from gateway.plant import history
from gateway.plant.supplies import materials
from gateway.plant.tracking import trays, upgrade
from gateway.plant.tracking.cell_records import Cell
from gateway.plant.tracking.cell_store import CELLS
from gateway.plant.tracking.trays import Slot, Tray, TrayVisit


@pytest.fixture
def upgraded(line):
    def run(write, *cells):
        def as_released(txn):
            for cell in cells:
                CELLS.put(txn, cell.serial, cell)
            write(txn)
            upgrade._PROGRESS.delete(txn, ())

        line.rig.write(as_released)
        line.rig.restart()
        line.rig.until(lambda: not upgrade.pending(line.rig.view()))

    return run


def test_a_blocked_record_with_an_unclean_name_stays_reachable_and_blocks_its_twin(line, upgraded):
    lot = materials.Material("]C1EL\0", blocked=True)
    upgraded(lambda txn: materials.save(txn, lot), Cell("C1\0", "NG"), Cell("C1"), Cell("]d1C2", "Hold"))
    assert line.cell("C1%00")["serial"] == "C1\0" and line.status("C1", "C2") == "NG Hold"
    assert "is NG" in line.refusal("OVEN", "C1") and "is Hold" in line.refusal("OVEN", "C2")
    assert line.rig.api("GET", "materials/EL").json["blocked"]
    line.put("C1", status="OK")
    line.put("%5Dd1C2", status="OK")
    assert line.enter("OVEN", "C1\0", "]d1C2")["Success"]


def test_a_padded_tray_that_is_in_an_oven_comes_out_with_its_dwell_and_its_order(line, upgraded):
    line.order("OVEN")
    now = line.rig.runtime.now()
    tray = Tray("T1\0", [Slot("A\0", 1)], stay=TrayVisit("OVEN\0", "OVEN\0", now - 50, now - 50, ["A\0"]))
    upgraded(lambda txn: trays.save(txn, tray), Cell("A\0", order="PO1"))
    assert line.leave("OVEN\0", "T1\0", **{"A\0": True})["MOMMessage"] == "Succeeded"
    assert line.booked() == ["100"] and line.rig.api("GET", "trays/T1%00").json["barcode"] == "T1\0"


def test_a_failure_that_a_retest_would_have_cleared_still_is(line, upgraded):
    def write(txn):
        upgrade._INSPECTION_FAILURES.put(txn, "A", upgrade._InspectionFailures(0, ["weld"]))

    upgraded(write, Cell("A", "NG"), Cell("B", "NG"))
    line.put("B", status="Hold")
    for serial in "AB":
        line.inspect("AOI", serial, detection_type="weld")
    line.rig.api("DELETE", "cells/B/hold")
    assert line.status("A", "B") == "OK NG"


def test_genealogy_and_visits_are_built_from_the_history(line, upgraded):
    def write(txn):
        def tell(kind, **data):
            history.append(txn, txn.emit(kind, "T1", data), [("tray", "T1")])

        use = {"equipment": "FILL", "serial": "T1", "carrier": "T1", "consumed": 2, "thrown": 0}
        for serial, lot in (("A", "EL-7"), ("B", "EL-8")):
            tell("tray.bound", tray="T1", cells=[{"serial": serial}])
            for _ in range(150):
                tell("material.consumed", material=lot, **use)
            tell(
                "tray.left", tray="T1", equipment=f"OVEN-{serial}", cells=[{"serial": serial}], dwell_s=None, failed=[]
            )
            tell("tray.unbound", tray="T1", cells=[{"serial": serial}])
        tell("material.consumed", material="A", equipment="STACK", serial="M1", consumed=1, thrown=0)
        tell("tray.bound", cells=7)

    upgraded(write, Cell("A"), Cell("B"), Cell("M1"))
    assert (line.found("material=EL-7&indirect=1"), line.found("equipment=OVEN-B")) == (["A", "M1"], ["B"])
    assert line.rig.api("GET", "cells/B/genealogy").json["materials"][0]["quantity"] == 300
