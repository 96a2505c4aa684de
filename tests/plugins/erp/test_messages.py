import pytest

from gateway.base.errors import SetupError
from gateway.plant.equipment import equipment
from gateway.plant.production import booking, booking_reasons, orders, shifts
from gateway.plant.supplies import materials
from gateway.plant.tracking import cells, trays
from gateway.plugin import consume
from tests.support.common import destination
from tests.support.erp import KEY, accepted, component, gist, message, operation, order, queued, route_of
from tests.support.production import HOUR, MINUTE, Floor


def settings(name="erp", **more):
    return destination(name, "http://127.0.0.1:9/", kind="erp", **more)


@pytest.fixture
def start(make_rig, erp):
    def start(tables="", document=None, **more):
        rig = make_rig(settings(**more) + tables)
        accepted(rig, document or order())
        return rig, Floor(rig), route_of(rig)[0].id

    return start


def gists(rig, name="erp"):
    return [gist(each) for each in queued(rig, name)]


def test_a_cycle_sums_survives_a_kill_and_is_flushed_before_a_phase(start):
    rig, context, id = start(cycle_s=20, messages=["phases", "quantities"])
    context.results("ABC")
    rig.advance(10)
    rig.restart()
    context.results("D")
    assert gists(rig) == ["PROCESSING"]
    rig.advance(11)
    context.result("E", False)
    context.result("F")
    context.move(id, "COMPLETED")
    assert gists(rig) == ["PROCESSING", "YIELD 4 4", "SCRAP 1 1", "YIELD 1 5", "COMPLETED"]
    assert [each.findtext("SerialNumber") for each in queued(rig)] == list("12345")
    assert {each.findtext("ConfirmationNumber") for each in queued(rig)} == {"770010"}


def test_a_retest_lowers_the_sum_or_corrects_the_message(start):
    rig, context, _ = start(cycle_s=5, messages=["quantities"])
    context.results("AB", False)
    context.result("A")
    rig.advance(6)
    context.result("B")
    rig.advance(6)
    assert sorted(gists(rig)[:2]) + gists(rig)[2:] == ["SCRAP 1 1", "YIELD 1 1", "SCRAP -1 0", "YIELD 1 2"]
    scrap, correction = [each for each in queued(rig) if gist(each).startswith("SCRAP")]
    assert correction.findtext("MessageType") == "CORRECTION"
    assert correction.findtext("CorrectedMessageIdentifier") == scrap.findtext("MessageIdentifier")


def test_durations_are_reported_at_the_end_of_a_shift_and_at_completion(start):
    rig, context, id = start(messages=["durations"])
    for hours, code in ((0, 11), (1, 12)):
        rig.write(shifts.put, shifts.Shift("AOI", context.now + hours * HOUR, context.now + (hours + 1) * HOUR, code))
    context.state("AOI", "Waiting")
    context.move(id, "SETUP", staff="7")
    context.later(20 * MINUTE)
    context.move(id, "PROCESSING")
    context.later(10 * MINUTE)
    context.state("AOI", "Running")
    context.later(40 * MINUTE)
    rig.advance(2)
    assert gists(rig) == [
        "MACHINE_SETUP PT0H20M0S PT0H20M0S",
        "MACHINE_PRODUCTION PT0H30M0S PT0H30M0S",
        "PERSONNEL_SETUP PT0H20M0S PT0H20M0S",
        "PERSONNEL_PRODUCTION PT0H40M0S PT0H40M0S",
    ]
    context.move(id, "COMPLETED")
    assert gists(rig)[4:] == ["MACHINE_PRODUCTION PT0H10M2S PT0H40M2S", "PERSONNEL_PRODUCTION PT0H10M2S PT0H50M2S"]
    assert [each.findtext(".//ShiftCode") for each in queued(rig)] == ["11"] * 4 + ["12"] * 2
    assert [each.findtext(".//PersonnelNumber") for each in queued(rig)[4:]] == [None, "7"]


def test_a_workplace_that_has_never_reported_a_state_produces_all_through_processing(start):
    rig, context, id = start(messages=["durations"])
    context.move(id, "PROCESSING")
    context.later(10 * MINUTE)
    context.move(id, "COMPLETED")
    assert gists(rig) == ["MACHINE_PRODUCTION PT0H10M0S PT0H10M0S"]


def test_what_a_tray_consumed_is_built_into_each_of_its_cells_and_counted_once(start):
    rig, context, id = start(messages=["components", "as_built"])
    context.state("AOI", "Running")
    for serial in "AB":
        rig.write(cells.update, serial, "test", order="4711")
    rig.write(trays.update, "T1", "test", [trays.Slot("A"), trays.Slot("B")])
    rig.write(consume, "T1", "EL-7", "AOI", 5)
    context.move(id, "PROCESSING")
    assert gists(rig) == ["EL-7 A", "EL-7 B", "EL-7 YIELD 5 5"]


def test_consumption_gives_components_and_as_built_records(start):
    step = operation(OperationComponents=[component("FOIL", BatchNumber="LOT-1", BaseUnitOfMeasure="M")])
    rig, context, id = start(document=order("4711", step), messages=["components", "as_built"])
    context.state("AOI", "Running")
    for serial in ("A", "<B\x1d>"):
        rig.write(materials.consume, "AOI", materials.Use("LOT-1", 0.1, 0.05, batch=True), serial, "4711")
    context.move(id, "PROCESSING")
    assert gists(rig)[:2] == ["FOIL A", r"FOIL <B\x1d>"]
    assert sorted(gists(rig)[2:]) == ["FOIL SCRAP 0.1 0.1", "FOIL YIELD 0.2 0.2"]
    assert [queued(rig)[0].findtext(".//" + name) for name in ("SerialNumberInput", "AssemblyType")] == [
        "LOT-1",
        "BATCH",
    ]


def test_rescheduling_and_stock_are_reported(start):
    rig, context, id = start(messages=["schedules", "containers", "serials"])
    rig.write(orders.reschedule, id, context.now, context.now + HOUR)
    context.result("A")

    def leave(txn):
        for serial, status in (("A", "OK"), ("B", "NG"), ("C", "OK")):
            cells.update(txn, serial, "test", order="4711", status=status)
        trays.update(txn, "T1", "test", [trays.Slot(serial) for serial in "ABC"])
        txn.emit("tray.left", "T1", {"equipment": equipment.require(txn, "AOI").code, "tray": "T1"})

    rig.write(leave)
    schedule, piece, tray = queued(rig)
    assert schedule.findtext(".//TargetEnd").startswith("2026-03-02T09:00:00")
    assert [piece.findtext(".//" + name) for name in ("WarehouseMessageType", "ReferenceValue")] == ["SERIAL", "A"]
    assert tray.xpath(".//AbsoluteQuantity/*/text()") == ["YIELD", "2", "EA", "SCRAP", "1", "EA"]


def test_workplaces_have_their_own_rules_and_reasons_their_codes(start):
    tables = """reason_codes = {DENT = "0007"}
    [destination.workplaces]
    AOI = {cycle_s = 0, erp_number = "4100"}
    NEW = {upload = false}
    SHY = {cycle_s = 0, report_reasons = false}
    """
    steps = [operation(str(n), TargetWorkplace=name) for n, name in enumerate(("AOI", "NEW", "SHY"))]
    rig, _, _ = start(
        tables, order("4711", *steps), messages=["quantities"], serialization="workplace", serial_prefix="G"
    )
    rig.write(booking_reasons.put, booking_reasons.BookingReason("DENT", "SCRAP"))
    for step in route_of(rig):
        rig.write(booking.book, step.id, 2, "DENT")
    names = ("ERPWorkplaceNumber", "ERPQualityDetail", "Series", "SerialNumber")
    assert [[each.findtext(".//" + name) for name in names] for each in queued(rig)] == [
        ["4100", "0007", "AOI", "G1"],
        ["SHY", None, "SHY", "G1"],
    ]


def test_a_connection_for_an_erp_key_takes_its_orders_from_the_default_one(start):
    rig, context, _ = start(settings("second") + 'erp_key = {plant = "P2"}')
    accepted(rig, order("4712", ERPKey=KEY | {"Plant": "P2"}))
    for number in ("4711", "4712"):
        context.result("A", order=number)
    assert [[each.findtext(".//OrderNumber") for each in queued(rig, name)] for name in ("erp", "second")] == [
        ["4711"],
        ["4712"],
    ]


@pytest.mark.parametrize("document", [order(action="DELETE"), order(ERPStatusCodes="TABG")], ids=["deleted", "closed"])
def test_what_was_made_is_reported_when_the_erp_ends_the_order(start, document):
    rig, context, _ = start()
    context.results("AB")
    accepted(rig, document)
    assert gists(rig) == ["PROCESSING", "YIELD 2 2"]


def test_a_refused_message_holds_back_its_operation_only(start, erp):
    rig, context, _ = start(cycle_s=0, messages=["quantities"])
    accepted(rig, order("4712"))
    erp.answer = lambda body: 400 if b">4711<" in body else 200
    for serial in "AB":
        context.result(serial)
        context.result(serial, order="4712")
    rig.advance(5)
    erp.answer = lambda body: 200
    rig.api("POST", "destinations/erp/dead-letters/replay")
    rig.advance(1)
    heard = [message(body).xpath("concat(//OrderNumber, '/', //SerialNumber)") for body in erp.heard]
    assert heard == ["4711/1"] * 3 + ["4712/1", "4712/2", "4711/1", "4711/2"]
    assert erp.heard[0] == erp.heard[5]
    log = next((rig.folder / "var/erp").iterdir()).read_text()
    assert "<- orders from ops" in log and "not taken: HTTP 400" in log and "<ERPUploadMessage>" in log


def test_a_renamed_destination_keeps_its_backlog_and_sums(start, erp):
    erp.answer = lambda body: 503
    rig, context, id = start()
    context.results("AB")
    rig.restart(settings("sap", renamed_from="erp"))
    rig.restart(settings("sap"))
    erp.heard, erp.answer = [], lambda body: 200
    context.move(id, "INTERRUPTED")
    rig.advance(1)
    assert [gist(message(body)) for body in erp.heard] == ["PROCESSING", "YIELD 2 2", "INTERRUPTED"]


@pytest.mark.parametrize(
    ("more", "complaint"),
    [
        ('mode = "ion"', "needs .destination.ion"),
        ('sap = {client = "1"}', 'set mode = "sap"'),
        ('types = ["a"]', "choose with messages"),
        ('mode = "sap"\nsap = {xslt = "none.xsl"}', "sap.xslt: cannot read"),
    ],
)
def test_settings_that_cannot_work_are_refused(make_rig, more, complaint):
    with pytest.raises(SetupError, match=complaint):
        make_rig(settings() + more)
