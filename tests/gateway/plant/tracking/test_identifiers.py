import pytest

from gateway.intake.identifiers import clean
from tests.support.aii import Reporter
from tests.support.line import RESULTS
from tests.support.machines import call, result


@pytest.mark.parametrize(
    ("scanned", "code"),
    [("\x02]C1A-1\r\n\x03", "A-1"), ("]d2\x1d01\x1d21", "01\x1d21"), ("\0\0", ""), ("]A", "]A"), ("a b\u3000", "a b")],
)
def test_only_the_ends_of_a_code_are_cleaned(scanned, code):
    assert clean(scanned) == clean(code) == code


def test_the_api_and_imports_clean_as_devices_do(line):
    line.put("%5Dd1A%00", status="NG")
    line.rig.api("POST", "import?kind=cells", "serial,order\n]d1A\u2060,PO1\n".encode())
    assert [(each["serial"], each["status"], each["order"]) for each in line.rig.items("cells")] == [("A", "NG", "PO1")]
    assert line.cell("%5Dd1A")["serial"] == "A"
    assert line.rig.api("PUT", "cells/NoRead", {}).status == 400


@pytest.mark.parametrize("scanned", ["NoRead", "no read", "ERROR\0"])
def test_a_failed_scan_is_kept_with_a_warning_and_makes_no_cell(line, scanned):
    line.order("AOI")
    assert "scan failed" in line.inspect("AOI", scanned, False, order_no="PO1")
    assert "scan failed" in line.enter("OVEN", scanned, scanned)["MOMMessage"]
    assert "scan failed" in line.leave("OVEN", **{scanned: "3.7"})["MOMMessage"]
    Reporter(line.rig).move(scanned, "PRODUCT_COMPLETED", processResult={"code": "17"})
    assert "scan failed" in line.rig.data("cell.result")[0]["warnings"][0]
    assert line.rig.data("tray.left")[0]["without_serial"]
    assert (line.found(""), line.booked(), len(line.rig.data("inspection.recorded"))) == ([], ["000"], 1)


def test_a_position_that_a_plc_fills_with_nuls_does_not_spoil_a_question(line):
    reply = call(line.rig, "CellState", SerialNos=[{"SerialNo": "\0\0"}])
    assert [each["SerialNoStatus"] for each in reply["SerialNos"]] == [0]


@pytest.mark.parametrize("scanned", ["ab1", "ＡＢ１"])
def test_a_new_serial_that_looks_like_a_blocked_one_draws_a_warning(line, scanned):
    line.inspect("AOI", "AB1", False)
    assert '"AB1", which is blocked' in line.enter("OVEN", scanned)["MOMMessage"]
    line.inspect("AOI", "AB1")
    assert line.inspect("AOI", "Ab1") == ""


@pytest.mark.parametrize(
    ("word", "status", "warned"),
    [("FAIL", "NG", 0), ("nok", "NG", 0), ("不合格", "NG", 0), ("Pass", "OK", 0), ("?", "OK", 1)],
)
def test_a_parameters_verdict_is_understood_or_draws_a_warning(line, word, status, warned):
    reply = call(line.rig, "AgingOutput", TrayBarcode="T1", SerialNos=[result("A", word)])
    assert (line.status("A"), reply["MOMMessage"].count("not understood")) == (status, warned)


def test_a_result_without_an_id_or_a_time_repeats_only_the_one_before(line):
    for passed in (False, False, True, False):
        line.rig.post(RESULTS, {"device_code": "AOI", "out_barcode": "A", "detection_result": passed})
    assert [each["passed"] for each in line.rig.data("inspection.recorded")] == [False, True, False]
