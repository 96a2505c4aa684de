"""The rules of sharing, on real stores. The bucket is a dict here, so that a test decides who hears what, and when."""

import random

import pytest

from gateway.plant.cycling.channels import CHANNELS
from gateway.plant.equipment import parameters, recipes
from gateway.plant.equipment.parameters import ParameterSet
from gateway.plant.production import orders
from gateway.plant.staff import staff
from gateway.plant.staff.passwords import PasswordHash
from gateway.plant.supplies import materials, parts, tools
from gateway.plant.supplies.mounting import Place
from gateway.plant.tracking import cell_store, cells, trays
from gateway.plant.tracking.trays import TRAY_OF_CELL, TRAYS, Slot
from gateway.store.table import Table
from plugins.nats.catalogue import CATALOGUE
from plugins.nats.change_tracker import ChangeTracker
from plugins.nats.records import DISPLACED, UNSENT
from tests.support.line import Line
from tests.support.production import Floor


class Box:
    def __init__(self, rig, bucket):
        self.rig, self.bucket, self.tracker, self.position = rig, bucket, ChangeTracker(), 0
        self.write, self.view, self.context = rig.write, rig.view, Floor(rig)
        self.tracker.watch(rig.gateway.settings.data_dir)

    def send(self, most=1000, acked=True):
        for item in self.tracker.outgoing(self.view(), most, 2**20):
            held = self.bucket.get((item.table, item.key))
            if item.revision == (held.revision if held else 0):
                revision = 1 + max((each.revision for each in self.bucket.values()), default=0)
                stored = self.bucket[item.table, item.key] = item._replace(revision=revision)
                if acked:
                    self.write(self.tracker.absorb, stored)

    def read(self, most=1000):
        news = sorted(
            (each for each in self.bucket.values() if each.revision > self.position), key=lambda x: x.revision
        )
        self.write(lambda txn: [self.tracker.absorb(txn, item) for item in news[:most]])
        self.position = max([self.position, *(item.revision for item in news[:most])])

    def correct(self):
        for table, key in list(DISPLACED.scan(self.view())):
            self.write(DISPLACED.delete, (table, key))
            self.write(self.tracker.offer, CATALOGUE[table], key)

    def fill(self, barcode, *serials):
        slots = [Slot(serial, position) for position, serial in enumerate(serials, 1)]
        self.write(lambda txn: trays.set_cells(txn, trays.get(txn, barcode), slots, "test"))

    def trays(self):
        return {tray.barcode: tray.serials() for tray in TRAYS.scan(self.view())}

    def alarms(self):
        return [alarm["instance"] for alarm in self.rig.items("alarms") if alarm["code"] == "site-conflict"]


def settle(*boxes):
    """They reach the server in the order given."""
    for _ in range(4):
        for box in boxes:
            box.read()
            box.send()
    assert not any(UNSENT.count(box.view()) for box in boxes)


@pytest.fixture
def make_box(make_rig):
    bucket = {}
    return lambda name: Box(make_rig(top=f'gateway_id = "{name}"'), bucket)


@pytest.fixture
def a(make_box):
    return make_box("a")


@pytest.fixture
def b(make_box):
    return make_box("b")


def test_a_change_is_applied_without_an_event_and_is_not_sent_on(a, b):
    a.fill("T1", "X", "Y")
    a.send()
    b.read()
    assert (b.trays(), TRAY_OF_CELL.get(b.view(), "Y"), cell_store.CELLS.count(b.view())) == (
        {"T1": ["X", "Y"]},
        "T1",
        2,
    )
    assert (b.rig.events(), UNSENT.count(b.view())) == ([], 0)


def test_of_two_fillings_the_last_to_reach_the_server_wins_whatever_the_clocks_say(a, b):
    a.context.later(10**9)
    a.fill("T1", "X")
    settle(a, b)
    a.fill("T1", "Y")
    b.fill("T1", "Z")
    settle(a, b)
    assert a.trays() == b.trays() == {"T1": ["Z"]}
    assert a.alarms() == b.alarms() == ["tray T1"]
    (conflict,) = b.rig.data("site.conflict")
    assert (conflict["other_gateway"], conflict["fields"]) == ("a", ["cells"])
    assert conflict["theirs"]["cells"] == [{"serial": "Y", "position": 1}]


def test_changes_to_different_fields_are_both_kept_and_only_a_tray_raises_an_alarm(a, b):
    a.fill("T1", "X")
    a.write(cells.update, "X", "test", status="Hold")
    b.write(trays.update, "T1", "test", capacity=24)
    b.write(cells.update, "X", "test", order="4711")
    settle(a, b)
    for box in (a, b):
        assert TRAYS.get(box.view(), "T1") == trays.Tray("T1", [Slot("X", 1)], 24)
        cell = cells.read_cell(box.view(), "X")
        assert (cell.status, cell.order) == ("Hold", "4711")
    assert b.alarms() == ["tray T1"]


def test_the_stricter_status_of_a_cell_wins(a, b):
    a.write(cells.update, "X", "test", status="NG")
    b.write(cells.update, "X", "test", status="Rework")
    settle(a, b)
    assert [cell_store.CELLS.get(box.view(), "X").status for box in (a, b)] == ["NG", "NG"]


def test_a_cell_that_was_put_into_two_trays_stays_in_the_later(a, b, make_box):
    a.fill("T1", "X", "Y")
    b.fill("T2", "X")
    settle(a, b, late := make_box("c"))
    assert a.trays() == b.trays() == late.trays() == {"T1": ["Y"], "T2": ["X"]}
    assert (a.alarms(), b.alarms(), late.alarms()) == (["tray T1"], ["tray T1"], [])


def test_a_move_whose_halves_arrive_in_the_wrong_order_is_no_conflict(a, b):
    a.fill("T1", "X", "Y")
    settle(a, b)
    a.fill("T2", "X")
    a.fill("T1")
    a.send(most=1)
    b.read()
    assert (b.trays(), UNSENT.count(b.view())) == ({"T1": ["Y"], "T2": ["X"]}, 0)
    settle(a, b)
    assert (b.trays(), b.alarms(), DISPLACED.count(b.view())) == ({"T1": [], "T2": ["X"]}, [], 0)


def test_a_change_whose_ack_was_lost_does_not_undo_what_was_built_on_it(a, b):
    a.fill("T1", "X")
    a.write(tools.use, "M1", "STENCIL", 5, "X")
    a.send(acked=False)
    a.write(tools.use, "M1", "STENCIL", 1, "X")
    b.read()
    b.fill("T1", "Y")
    b.write(tools.use, "M2", "STENCIL", 10, "Y")
    settle(b, a)
    assert (a.trays(), a.alarms(), tools.require(a.view(), "STENCIL").used) == ({"T1": ["Y"]}, [], 16)


def test_master_data_arrives_with_its_indexes_and_leaves_with_them(a, b):
    a.write(staff.update, "E1", "test", cards=["CARD"])
    a.write(parameters.update, ParameterSet("P1", ["OVEN"]), "test")
    a.write(tools.move, "STENCIL", Place("MOUNTED", "M1"))
    a.write(materials.update, "REEL", "test", blocked=True)
    a.write(parts.mount, parts.Part("KNIFE"), "M1", "left", {})
    recipe = a.write(recipes.add, "R", "1", recipes.Body({"speed": 3}), "test")
    a.write(recipes.assign, recipes.Assignment("prefix", "SN", "R"), "test")
    (operation,) = a.context.order("4711", "W" * 200)
    settle(a, b)
    view = b.view()
    assert (staff.by_card(view, "CARD").number, parameters.for_equipment(view, "OVEN").name) == ("E1", "P1")
    assert [tool.serial for tool in tools.mounted(view, "M1")] == ["STENCIL"]
    assert materials.require(view, "REEL").blocked
    assert 'holds part "KNIFE"' in parts.mounting_faults(view, parts.Part("OTHER"), "M1", "left", [])[0]
    assert recipes.body_of(view, recipe).formatted_body == {"speed": 3}
    assert recipes.assigned(view, "SN1", "", "M1").recipe == "R"
    (order,) = orders.find(view, "4711")
    assert [each.id for each in orders.route(view, order.id)] == [operation]
    b.write(staff.remove, "E1", "test")
    b.write(parameters.remove, "P1", "test")
    b.write(tools.remove, "STENCIL", "test")
    b.write(orders.delete_order, order.id)
    settle(b, a)
    view = a.view()
    assert not [*staff.find(view, "card", "CARD"), *tools.mounted(view, "M1"), *orders.find(view, "4711")]
    assert (parameters.for_equipment(view, "OVEN"), staff.STAFF.count(view)) == (None, 0)


def test_equipment_ends_with_one_parameter_set(a, b):
    a.write(parameters.update, ParameterSet("P1", ["OVEN"]), "test")
    b.write(parameters.update, ParameterSet("P2", ["OVEN"]), "test")
    settle(a, b)
    for box in (a, b):
        assert parameters.for_equipment(box.view(), "OVEN").name == "P2"
        assert parameters.require(box.view(), "P1").equipment == []


def test_a_conflict_over_a_person_puts_neither_name_nor_hash_in_the_journal(a, b):
    for box, name in ((a, "Ahlgren"), (b, "Bianchi")):
        box.write(staff.update, "E1", "test", last_name=name)
        box.write(staff.set_password, "E1", hashed := PasswordHash(b"salt", name.encode(), 2, 1, 1), "test")
    settle(a, b)
    assert staff.PASSWORDS.get(a.view(), "E1") == hashed
    assert [sorted(each) for each in b.rig.data("site.conflict")] == [["fields", "kind", "name", "other_gateway"]] * 2
    assert not any(word in repr(box.rig.events("*", "_*")) for box in (a, b) for word in ("Ahlgren", "Bianchi", "salt"))


def booked(*boxes):
    """What the ERP is told, from all gateways together."""
    told = [each for box in boxes for each in box.rig.data("operation.quantity")]
    return tuple(sum(each["quantity"] for each in told if each["quality"] == kind) for kind in ("YIELD", "SCRAP"))


def test_a_result_is_booked_where_it_was_reported_and_a_retest_elsewhere_corrects_it(a, b):
    (operation,) = a.context.order()
    settle(a, b)
    a.context.results(["X", "Y"])
    settle(a, b)
    assert (booked(a), booked(b), b.context.totals(operation)) == ((2, 0), (0, 0), (2, 0, 0))
    b.context.result("X")
    b.context.result("Y", passed=False)
    settle(b, a)
    assert (booked(a, b), a.context.totals(operation)) == ((1, 1), (1, 1, 0))


def test_a_serial_that_two_gateways_booked_while_apart_counts_once(a, b):
    (operation,) = a.context.order()
    settle(a, b)
    a.context.results(["X", "Y"])
    b.context.results(["X", "Z"])
    settle(a, b)
    assert (booked(a, b), a.context.totals(operation), b.context.totals(operation)) == ((3, 0), (3, 0, 0), (3, 0, 0))
    assert b.alarms() == ["booking of serial X"]


def test_a_result_that_waited_is_booked_when_its_order_comes_from_another_gateway(a, b):
    b.context.result("X")
    a.context.order()
    settle(a, b)
    b.rig.advance(2)
    assert (booked(a), booked(b)) == ((0, 0), (1, 0))


def test_a_late_start_does_not_open_a_completed_operation_again(a, b):
    (operation,) = a.context.order()
    settle(a, b)
    a.context.move(operation, "PROCESSING", "COMPLETED")
    b.context.move(operation, "PROCESSING")
    settle(a, b)
    assert a.context.phase(operation) == b.context.phase(operation) == "COMPLETED"


def test_conflict_alarms_are_bounded(a, b):
    for box, order in ((a, "1"), (b, "2")):
        box.write(lambda txn, order=order: [cells.update(txn, f"X{n}", "test", order=order) for n in range(120)])
    settle(a, b)
    assert (len(b.alarms()), len(b.rig.data("site.conflict"))) == (101, 120)
    assert b.rig.api("DELETE", "site/conflicts").json == {"cleared": 101}
    assert b.alarms() == []


def test_a_table_that_is_not_shared_keeps_its_plain_methods(a):
    assert (CHANNELS.put.__func__, CHANNELS.delete.__func__) == (Table.put, Table.delete)


@pytest.mark.parametrize("seed", range(8))
def test_all_converge_whatever_the_order_of_events(make_box, seed):
    dice, boxes = random.Random(seed), [make_box(name) for name in "abc"]
    for _ in range(120):
        box, step = dice.choice(boxes), dice.random()
        if step < 0.3:
            box.fill(f"T{dice.randrange(4)}", *dice.sample("UVWXYZ", dice.randrange(3)))
        elif step < 0.4:
            box.write(trays.update, f"T{dice.randrange(4)}", "test", capacity=dice.randrange(5, 9))
        elif step < 0.7:
            box.send(dice.randint(1, 6), acked=dice.random() < 0.7)
        elif step < 0.97:
            box.read(dice.randint(1, 8))
        else:
            box.correct()
        seated = [(serial, barcode) for barcode, serials in box.trays().items() for serial in serials]
        assert all(TRAY_OF_CELL.get(box.view(), serial) == barcode for serial, barcode in seated)
        assert TRAY_OF_CELL.count(box.view()) == len(seated)
    boxes.append(make_box("late"))
    for _ in range(2):
        settle(*boxes)
        for box in boxes:
            box.correct()
    settle(*boxes)
    assert all(list(TRAYS.scan(box.view())) == list(TRAYS.scan(boxes[0].view())) for box in boxes)


def test_holds_plans_genealogy_and_progress_reach_the_other_gateway(a, b):
    here, there = Line(a.rig), Line(b.rig)
    here.plan([{"process": "ONE"}, {"process": "TWO"}], "XY")
    here.inspect("ONE", "X")
    here.consume("Y", "EL-7")
    settle(a, b)
    assert (there.cell("X")["step"], there.found("material=EL-7")) == ("ONE", ["Y"])
    hold = here.hold(serials=["X"])
    there.hold(material="EL-7")
    there.inspect("TWO", "X")
    settle(a, b)
    assert (here.status("X", "Y"), there.status("X", "Y"), here.cell("X")["step"]) == ("Hold Hold", "Hold Hold", "TWO")
    b.rig.api("DELETE", f"holds/{hold['id']}")
    settle(a, b)
    assert (here.status("X", "Y"), a.alarms(), b.alarms()) == ("OK Hold", [], [])


@pytest.mark.parametrize("holder_is_first", [True, False])
def test_no_merge_loses_a_hold_a_failure_or_a_part(a, b, holder_is_first):
    here, there = Line(a.rig), Line(b.rig)
    here.inspect("AOI", "X", False)
    settle(a, b)
    here.put("X", status="Hold", reason="dropped")
    here.consume("X", "EL-7")
    there.inspect("AOI", "X")
    there.inspect("XRAY", "X", False)
    there.consume("X", "GLUE")
    settle(*([a, b] if holder_is_first else [b, a]))
    for line in (here, there):
        assert line.cell("X")["reasons"] == ["Hold: dropped", "failed XRAY"]
        assert line.found("material=EL-7") == line.found("material=GLUE") == ["X"]
