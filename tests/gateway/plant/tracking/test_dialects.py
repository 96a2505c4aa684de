"""The same stories, told by a machine of each dialect."""

import pytest

from gateway.plugin import check_cell
from tests.support.aii import Reporter


class Oven:
    def __init__(self, line):
        self.line = line

    def result(self, serial, passed):
        self.line.leave("M", **{serial: passed})

    def refusal(self, serial):
        reply = self.line.enter("M", serial, tray="T2")
        return "" if reply["Success"] else reply["MOMMessage"]


class Camera(Oven):
    def result(self, serial, passed):
        self.line.inspect("M", serial, passed)

    def refusal(self, serial):
        """The protocol has no question, so it is put for it."""
        return check_cell(self.line.rig.view(), serial, "M", dialect="inspection").reason


class Assembler(Oven):
    def result(self, serial, passed):
        machine = Reporter(self.line.rig, "M", link=False)
        machine.move(serial, "PRODUCT_STARTED")
        machine.move(serial, "PRODUCT_COMPLETED", processResult={"code": "00" if passed else "17"})

    def refusal(self, serial):
        Reporter(self.line.rig, "M", link=False).move(serial, "PRODUCT_STARTED", monitorMode="INTERRUPT")
        self.line.rig.advance(5)
        return self.line.rig.data("interlock.decided")[-1]["reason"] or ""


class Cycler(Oven):
    def __init__(self, line):
        self.line, self.cabinet, self.running = line, line.rig.cabinet("M"), False

    def refusal(self, serial):
        job = {"barcode": serial, "process": "M", "data_path": "D:/runs"}
        asked = self.line.rig.ask_api("POST", "equipment/M/channels/1/start", job)
        for sent in self.cabinet.received():
            self.cabinet.send(self.cabinet.message("START_ACK", reply_to=sent["msg_id"], channel="CH001", ack="OK"))
        answer = self.line.rig.until(lambda: asked.answer)
        self.running = answer.status == 200
        return "" if self.running else answer.json["message"]

    def result(self, serial, passed):
        assert self.running or not self.refusal(serial)
        for state in ("Running", *(() if passed else ("Alarm",)), "Finish"):
            self.cabinet.ask("STATUS", channel="CH001", state=state)
        self.running = False


@pytest.fixture(params=[Oven, Camera, Assembler, Cycler], ids=lambda kind: kind.__name__)
def machine(request, line):
    line.order("M", "NEXT", cells="A")
    return request.param(line)


def test_a_failure_is_scrap_here_and_keeps_the_cell_out_of_the_next_step(line, machine):
    machine.result("A", False)
    assert "failed M" in line.refusal("NEXT", "A")
    line.leave("NEXT", A=False)
    assert (line.status("A"), line.booked()) == ("NG", ["010", "000"])


def test_status_and_booking_agree_after_a_retest_and_a_restart(line, machine):
    machine.result("A", False)
    machine.result("A", True)
    line.rig.restart()
    assert (line.status("A"), line.booked()[0]) == (("NG", "010") if type(machine) is Oven else ("OK", "100"))


def test_a_retest_does_not_undo_a_persons_ng(line, machine):
    machine.result("A", False)
    line.put("A", status="NG")
    machine.result("A", True)
    assert (line.status("A"), line.booked()[0]) == ("NG", "010")


def test_a_retest_does_not_clear_another_machines_failure(line, machine):
    line.inspect("OTHER", "A", False)
    machine.result("A", True)
    assert (line.status("A"), line.booked()[0]) == ("NG", "000")
    line.inspect("OTHER", "A", True)
    assert (line.status("A"), line.booked()[0]) == ("OK", "100")


@pytest.mark.parametrize(("passed", "verdict"), [(True, "OK"), (False, "NG")])
def test_a_hold_outlasts_a_result_and_then_shows_its_verdict(line, machine, passed, verdict):
    assert not machine.refusal("A")
    hold = line.hold(order="PO1")
    line.put("A", status="Hold")
    machine.result("A", passed)
    line.rig.api("DELETE", f"holds/{hold['id']}")
    assert line.status("A") == "Hold"
    assert line.rig.api("DELETE", "cells/A/hold?reason=seen").json["status"] == verdict


@pytest.mark.parametrize("scanned", ["A", "]d1A", "\x02A\0\0", "\ufeffA\u200b"])
def test_a_held_cell_is_refused_in_the_holds_own_words(line, machine, scanned):
    line.hold(serials=["A"], reason="dropped")
    assert "dropped" in machine.refusal(scanned)


def test_a_cell_is_refused_for_its_part_and_for_being_scrap(line, machine):
    line.consume("A", "COIL")
    line.inspect("OTHER", "COIL", False)
    assert '"COIL"' in machine.refusal("A")
    line.dispose("COIL", "accept")
    line.dispose("A", "scrap", reason="dented")
    assert "dented" in machine.refusal("A")


def test_a_plan_demands_its_route_and_counts_retests(line, machine):
    line.plan([{"process": "FIRST"}, {"process": "M", "retests": 1}, {"process": "NEXT"}])
    assert "has not passed step FIRST" in machine.refusal("A")
    line.inspect("FIRST", "A")
    machine.result("A", False)
    assert not machine.refusal("A")
    machine.result("A", True)
    assert (line.cell("A")["step"], line.status("A"), line.booked()[0]) == ("M", "OK", "100")
    machine.result("A", False)
    machine.result("A", False)
    assert "no retest" in machine.refusal("A") and line.booked()[0] == "010"


def test_a_hold_on_the_machine_catches_what_it_worked_on(line, machine):
    machine.result("A", True)
    line.put("B")
    assert line.hold(equipment="M", since="2026-03-02T07:00:00", until="2026-03-02T09:00:00")["cells"] == 1
    assert line.status("A", "B") == "Hold OK"
