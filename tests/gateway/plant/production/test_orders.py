import re

import pytest
from msgspec import structs

from gateway.base.errors import BadInput, NotFound, Refusal
from gateway.plant.common.erp_key import ERP_KEYS, ErpKey
from gateway.plant.common.localized_text import translate
from gateway.plant.production import orders, products
from gateway.plant.production.order_records import Operation, Order
from gateway.plant.production.workplaces import WORKPLACES
from tests.support.production import Floor


@pytest.fixture
def context(rig):
    return Floor(rig)


def test_an_order_brings_its_material_and_workplaces_and_has_the_same_ids_everywhere(rig, context, make_rig):
    key = ErpKey("100", "1000", "P1")
    ids = context.order("4711", "AOI", "EOL", erp_key=key)
    assert ids == Floor(make_rig(top='gateway_id = "edge-2"')).order("4711", "AOI", "EOL", erp_key=key)
    assert all(re.fullmatch("[0-9A-F]{32}", id) for id in ids)
    view = rig.view()
    assert [(each.number, each.erp_key) for each in WORKPLACES.scan(view)] == [("AOI", key), ("EOL", key)]
    assert products.by_id(view, products.PRODUCTS.get(view, "CELL").id).number == "CELL"
    assert ERP_KEYS.get(view, key.id) == key


def test_sending_an_order_again_keeps_its_progress_and_announces_only_changes(rig, context):
    first, second = context.order("4711", "AOI", "EOL")
    context.result("A")
    before = len(rig.events())
    context.order("4711", "AOI", "EOL")
    context.order("4711", {"workplace": "AOI", "target_quantity": 5}, priority="1")
    assert [event.type for event in rig.events()[before:]] == [
        "order.updated",
        "operation.deleted",
        "operation.updated",
    ]
    assert (context.phase(first), context.totals(first)) == ("PROCESSING", (1, 0, 0))
    assert not orders.OPERATIONS.has(rig.view(), second)


def test_a_route_is_in_the_order_of_its_numbers(rig, context):
    context.order("4711", *({"number": number} for number in ("100", "20", "0030")))
    (order,) = orders.find(rig.view(), "4711")
    assert [each.number for each in orders.route(rig.view(), order.id)] == ["20", "0030", "100"]


def test_an_order_is_found_by_number_split_and_part_of_its_key(rig, context):
    for plant, split in [("P1", "0"), ("P1", "1"), ("P2", "0")]:
        context.order(split=split, erp_key=ErpKey("100", "1000", plant, "PRD"))
    view = rig.view()
    found = [orders.find(view, "4711", *more) for more in [(), ("0",), ("0", ErpKey("100", "1000", "P2"))]]
    assert list(map(len, found)) == [3, 2, 1]


def test_operations_are_listed_newest_first_under_their_present_phase(rig, context):
    ids = [context.order(str(number))[0] for number in range(5)]
    context.move(ids[1], "SETUP")

    def listed(**filters):
        selection = orders.select_operations(rig.view(), filters)
        found = [ids.index(entry.id) for entry in selection.entries()]
        assert selection.total() == len(found)
        return found

    assert listed() == [4, 3, 2, 1, 0]
    assert listed(phase=["RELEASED"], workplace=["AOI"]) == [4, 3, 2, 0]
    assert listed(order_number=["1", "3"], phase=["SETUP"]) == [1]
    assert listed(order_number=["none"]) == []


def test_a_material_can_be_deleted_only_after_its_orders(rig, context):
    context.order()
    with pytest.raises(Refusal, match="is made by orders"):
        rig.write(orders.delete_product, "CELL")
    assert rig.write(orders.delete_order, Order("4711").id)
    rig.write(orders.delete_product, "CELL")
    view = rig.view()
    assert [table.count(view) for table in (orders.ORDERS, orders.OPERATIONS, products.PRODUCTS)] == [0, 0, 0]
    assert orders.ORDER_INDEX.count(view) == orders.OPERATION_INDEX.count(view) == 0


def test_only_a_change_made_here_is_a_rescheduling(rig, context):
    (id,) = context.order("4711", {"workplace": "AOI", "scheduled_start_ms": 1, "scheduled_end_ms": 2})
    for _ in range(2):
        rig.write(orders.reschedule, id, 10, 20, "EOL", "ops")
    assert [(each["workplace"], each["end_ms"]) for each in rig.data("operation.rescheduled")] == [("EOL", 20)]
    with pytest.raises(BadInput, match="end before it starts"):
        rig.write(orders.reschedule, id, 20, 10)


def test_a_faulty_record_is_refused(rig):
    order = Order("4711")
    with pytest.raises(NotFound):
        rig.write(orders.put_operation, Operation(order.id, "10"))
    for change in ({"number": ""}, {"target_quantity": float("nan")}, {"time_per_unit_ms": -1}):
        with pytest.raises(BadInput):
            rig.write(orders.put_order, order, [structs.replace(Operation(order.id, "10"), **change)])
    assert orders.ORDERS.count(rig.view()) == 0


@pytest.mark.parametrize(
    ("language", "default", "expected"),
    [("en-US", "", "color"), ("en", "", "colour"), ("zh-CN", "fr-FR", "couleur"), ("zh-CN", "de-DE", "colour")],
)
def test_text_falls_back_on_a_sibling_the_default_and_the_first(language, default, expected):
    assert translate({"fr-FR": "couleur", "en-US": "color", "en-GB": "colour"}, language, default) == expected
