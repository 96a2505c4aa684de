import random

import pytest

from gateway.base.errors import BadInput, NotFound, Refusal
from gateway.plant.common.erp_key import ErpKey
from gateway.plant.equipment import equipment
from gateway.plant.production import booking, booking_reasons, operation_lookup, orders, quantities, workplaces
from gateway.plant.production.booking_reasons import BookingReason
from gateway.plant.production.workplaces import Workplace
from tests.support.production import HOUR, Floor


@pytest.fixture
def context(rig):
    return Floor(rig)


def group(rig, *members):
    for number in members:
        rig.write(workplaces.put, Workplace(number, capacity_group="TESTERS"))


def test_a_result_counts_for_the_operation_at_its_equipments_workplace(rig, context):
    rig.write(equipment.define, "OVEN-1", "AGING")
    test, aging = context.order("4711", "AOI", "AGING")
    context.result("A", code="OVEN-1")
    context.result("B", False, code="OVEN-1")
    assert (context.totals(test), context.totals(aging)) == ((0, 0, 0), (1, 1, 0))
    assert (context.phase(test), context.phase(aging)) == ("RELEASED", "PROCESSING")
    kinds = [event["type"] for event in rig.items("events?type=operation.*")]
    assert kinds[2:] == ["operation.phase", "operation.quantity", "operation.quantity"]


def test_a_serial_counts_once_for_each_operation_across_a_restart(rig, context):
    first, second = context.order("4711", "AOI", "EOL")
    context.result("A")
    rig.restart()
    context.result("A")
    context.result("A", code="EOL")
    assert context.totals(first) == context.totals(second) == (1, 0, 0)
    assert len(rig.data("operation.quantity")) == 2


def test_a_retest_takes_back_the_booking_that_it_names(rig, context):
    (id,) = context.order()
    context.result("A", False)
    made = context.now
    context.later(HOUR)
    context.result("A", True)
    first, reversal, second = rig.items("events?type=operation.quantity")
    assert [(e["data"]["quality"], e["data"]["quantity"], e["data"]["total"]) for e in (first, reversal, second)] == [
        ("SCRAP", 1, 1),
        ("SCRAP", -1, 0),
        ("YIELD", 1, 1),
    ]
    assert reversal["data"]["corrects"] == second["data"]["replaces"] == first["data"]["booking"]
    assert reversal["data"]["corrects_sequence"] == int(first["sequence"])
    assert [(row.quality, row.time_ms) for row in quantities.rows(rig.view(), ("operation", id))] == [("YIELD", made)]


def test_results_without_a_serial_each_count_and_those_without_an_order_do_not(rig, context):
    (id,) = context.order()
    context.results(["", ""])
    context.result("A", order="")
    assert context.totals(id) == (2, 0, 0)


def test_a_channel_books_when_it_finishes_but_not_when_it_was_stopped(rig, context):
    (id,) = context.order("4711", "TPT-001")
    cabinet = rig.cabinet()

    def command(channel, action, **fields):
        asked = rig.ask_api("POST", f"equipment/TPT-001/channels/{channel}/{action}", fields)
        (sent,) = rig.until(cabinet.received)
        cabinet.send(cabinet.message(sent["type"] + "_ACK", reply_to=sent["msg_id"], channel=sent["channel"], ack="OK"))
        assert rig.until(lambda: asked.answer).status == 200

    for channel in (1, 2):
        command(channel, "start", barcode=f"C{channel}", process="P", data_path="D:\\data", order="4711")
        cabinet.ask("STATUS", channel=f"CH00{channel}", state="Running")
    command(2, "stop")
    for channel in (1, 2):
        cabinet.ask("STATUS", channel=f"CH00{channel}", state="Finish")
    assert [row.serial for row in quantities.rows(rig.view(), ("operation", id))] == ["C1"]


def test_a_route_that_comes_by_twice_books_on_the_step_in_hand(context):
    first, _, second = context.order("4711", "AOI", "AGING", "AOI")
    context.result("A")
    context.move(first, "COMPLETED")
    context.result("A", False)
    assert (context.totals(first), context.totals(second)) == ((1, 0, 0), (0, 1, 0))


def test_a_retest_on_another_split_corrects_the_first(context):
    steps = [{"number": "0010", "split": str(n), "workplace": f"AOI-{n}"} for n in (1, 2)]
    first, second = context.order("4711", *steps)
    context.result("A", False, code="AOI-1")
    context.result("A", True, code="AOI-2")
    assert (context.totals(first), context.totals(second)) == ((1, 0, 0), (0, 0, 0))


def test_a_retest_of_a_piece_whose_split_is_gone_counts_on_the_present_one(rig, context):
    (old,) = context.order()
    context.result("A", False)
    (new,) = context.order("4711", {"workplace": "AOI", "split": "1"})
    context.result("A", True)
    assert (context.totals(old), context.totals(new)) == ((0, 0, 0), (1, 0, 0))
    assert {each["order"] for each in rig.data("operation.quantity")} == {"4711"}


def test_an_inspection_counts_by_its_order_and_an_aged_cell_by_that_of_its_serial(rig, context):
    inspected, aged = context.order("4711", "AOI", "OVEN")
    record = {"device_code": "AOI", "order_no": "4711", "out_barcode": "A", "detection_result": True}
    assert rig.post("/api/ReceiveDetectiontInfo/ReceiveInspectionInfo", record).json["tag"] == 1
    rig.api("PUT", "cells/B", {"order": "4711"})
    cells = [{"SerialNo": serial, "SerialNoResult": False} for serial in ("B", "WITHOUT-ORDER")]
    leaving = {"EquipmentCode": "OVEN", "TrayBarcode": "T1", "SerialNos": cells}
    assert rig.post("/api/MachineIntegration/AgingOutput", leaving).json["Success"]
    assert (context.totals(inspected), context.totals(aged)) == ((1, 0, 0), (0, 1, 0))


def test_the_first_of_a_group_to_report_takes_the_operation_until_it_is_interrupted(rig, context):
    group(rig, "AOI-1", "AOI-2")
    (id,) = context.order("4711", {"group": "TESTERS"})

    def offered():
        return [
            each for each in ("AOI-1", "AOI-2") if orders.select_operations(rig.view(), {"workplace": [each]}).total()
        ]

    assert offered() == ["AOI-1", "AOI-2"]
    context.result("A", code="AOI-2")
    assert offered() == ["AOI-2"]
    context.move(id, "INTERRUPTED")
    assert offered() == ["AOI-1", "AOI-2"]
    context.result("B", code="AOI-1")
    assert (offered(), context.phase(id), context.totals(id)) == (["AOI-1"], "PROCESSING", (2, 0, 0))


def test_a_late_result_counts_without_reopening_the_operation(context):
    (id,) = context.order()
    context.move(id, "PROCESSING", "COMPLETED")
    context.result("A")
    assert (context.phase(id), context.totals(id)) == ("COMPLETED", (1, 0, 0))


@pytest.mark.parametrize(("stored", "reported"), [("4711", "000000004711"), ("000000004711", "4711")])
def test_the_zeros_that_sap_pads_a_number_with_do_not_count(context, stored, reported):
    context.result("EARLY", order=reported)
    (id,) = context.order(stored, erp_key=ErpKey("100", "1000", "P1"))
    context.result("A", order=reported)
    assert context.totals(id) == (2, 0, 0)


def test_an_order_that_is_deleted_and_sent_again_does_not_count_a_serial_again(rig, context):
    (id,) = context.order()
    context.result("A")
    rig.write(orders.delete_order, orders.OPERATIONS.get(rig.view(), id).order_id)
    context.order()
    assert context.phase(id) == "RELEASED"
    context.results(["A", "B"])
    assert context.totals(id) == (2, 0, 0)


def test_without_an_order_the_only_operation_in_progress_is_meant(rig, context):
    (first,), (second,) = context.order("1"), context.order("2")
    assert operation_lookup.operation_for(rig.view(), "", "AOI") is None
    context.move(first, "SETUP")
    assert operation_lookup.operation_for(rig.view(), "", "AOI").id == first
    context.move(second, "PROCESSING")
    assert operation_lookup.operation_for(rig.view(), "", "AOI") is None


def test_a_quantity_is_booked_by_hand_and_corrected(rig, context):
    (id,) = context.order()
    rig.write(booking_reasons.put, BookingReason("DENT", "SCRAP"))
    first = rig.write(booking.book, id, 0.3, "DENT", by="ops")
    assert (context.phase(id), context.totals(id)) == ("PROCESSING", (0, 0.3, 0))
    second = rig.write(booking.correct, first.id, 0.1, "REWORK")
    assert context.totals(id) == (0, 0, 0.1)
    with pytest.raises(NotFound, match="corrected already"):
        rig.write(booking.correct, first.id, 5)
    assert rig.write(booking.correct, second.id, 0) is None
    assert context.totals(id) == (0, 0, 0)
    assert [each["corrects"] for each in rig.data("operation.quantity")] == [None, first.id, None, second.id]


def test_a_quantity_must_be_a_positive_number(rig, context):
    for quantity in [0, -1, float("nan"), float("inf")]:
        with pytest.raises(BadInput, match="quantity"):
            rig.write(booking.book, context.order()[0], quantity, "YIELD")


def test_scrap_that_was_put_down_as_rework_stays_so_until_the_verdict_changes(rig, context):
    (id,) = context.order()
    context.result("A", False)
    (row,) = quantities.rows(rig.view(), ("operation", id))
    with pytest.raises(BadInput, match="one piece"):
        rig.write(booking.correct, row.id, 2)
    rig.write(booking.correct, row.id, None, "REWORK")
    context.result("A", False)
    assert context.totals(id) == (0, 0, 1)
    context.result("A", True)
    assert context.totals(id) == (1, 0, 0)


def test_the_quantities_of_a_closed_operation_are_final(rig, context):
    (id,) = context.order()
    made = rig.write(booking.book, id, 1, "YIELD")
    context.move(id, "COMPLETED", "CLOSED")
    for handler, *args in [(booking.book, id, 1, "YIELD"), (booking.correct, made.id, 2)]:
        with pytest.raises(Refusal, match="CLOSED"):
            rig.write(handler, *args)


def test_events_ledger_and_totals_agree_with_the_last_verdicts(rig, context):
    chance, verdicts, id = random.Random(5), {}, None
    for step in range(120):
        serial = f"S{chance.randrange(25)}"
        verdicts[serial] = chance.random() < 0.6
        context.result(serial, verdicts[serial])
        context.later(chance.randrange(HOUR))
        if step == 30:
            (id,) = context.order()
        if step % 50 == 49:
            rig.restart()
    expected = (sum(verdicts.values()), len(verdicts) - sum(verdicts.values()))
    events = rig.data("operation.quantity")
    assert tuple(sum(e["quantity"] for e in events if e["quality"] == q) for q in ("YIELD", "SCRAP")) == expected
    ledger = quantities.between(rig.view(), ("workplace", "AOI"), 0, context.now + 1)
    assert context.totals(id)[:2] == (ledger.good, ledger.scrap) == expected
