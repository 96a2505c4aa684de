from gateway import plugin
from gateway.plant.equipment.events import EquipmentState
from gateway.plant.production import orders, quantities
from gateway.plant.production.order_records import Operation, Order
from gateway.plant.tracking.events import CellResult


def test_provenance_stands_beside_the_fields_and_never_replaces_one():
    data = EquipmentState("A", "Running", None, "RUN", {"sent_at": "8:00", "state": "other"})
    assert data.as_dict() == {
        "equipment": "A",
        "state": "Running",
        "previous": None,
        "device_state": "RUN",
        "sent_at": "8:00",
    }


def test_an_unset_field_is_left_out_and_a_null_one_is_not():
    assert CellResult("A", "C1", True, None).as_dict() == {
        "equipment": "A",
        "serial": "C1",
        "passed": True,
        "order": None,
    }


def test_a_stored_event_is_read_back_as_its_class(rig):
    data = EquipmentState("A", "Running", None, "RUN", {"sent_at": "8:00"})
    rig.write(lambda txn: txn.publish("A", data))
    assert EquipmentState.of(rig.events("equipment.state")[0]) == data


def test_typed_and_untyped_reactions_see_both_ways_of_emitting_in_order(rig):
    seen = []
    rig.gateway.on(CellResult, lambda txn, result: seen.append((result.serial, result.order)))
    rig.gateway.react(["cell.*"], lambda txn, event: seen.append(event.data["serial"]))
    rig.write(lambda txn: txn.publish("C1", CellResult("A", "C1", True, "")))
    rig.write(lambda txn: txn.emit("cell.result", "C2", {"equipment": "A", "serial": "C2", "passed": True}))
    assert seen == [("C1", ""), "C1", ("C2", None), "C2"]


def test_a_result_that_a_plugin_emits_as_a_dict_is_booked(rig):
    order = Order("4711")
    operation = Operation(order.id, "0010", workplace="A")
    rig.write(orders.put_order, order, [operation])
    rig.write(lambda txn: txn.emit("cell.result", "C1", {"equipment": "A", "serial": "C1", "passed": 1, "order": 4711}))
    assert quantities.totals(rig.view(), operation.id).good == 1


def test_both_released_spellings_of_the_arguments_work(rig):
    def emit(txn):
        txn.emit(type="test.a", subject="s", data={})
        txn.emit(kind="test.b", subject="s", data={})
        first = plugin.once(txn, sender="A", mark=plugin.mark(1), handle=lambda: "first")
        return first, plugin.once(txn, sender="A", message=plugin.mark(1), handle=lambda: "second")

    assert rig.write(emit) == ("first", "first")
    assert [event.type for event in rig.events("test.*")] == ["test.a", "test.b"]
    assert plugin.Table("test.a", record_type=int).record is plugin.Table("test.a", record=int).record
    assert plugin.Unwell is plugin.Unavailable
