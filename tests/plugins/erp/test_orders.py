import pytest

from gateway.plant.common.localized_text import translate
from gateway.plant.production import orders, workplaces
from plugins.erp.download.operations import shares
from plugins.erp.download.schema import Shape, Simple, shape_of
from tests.support.erp import KEY, accepted, component, download, operation, order, refusal, route_of, text, xml
from tests.support.production import DAY, Floor, ms


def test_an_order_becomes_the_plants_own(rig):
    tool = xml("ProductionResourceTool", {"Number": "T1", "Type": "PROBE", "Quantity": 2})
    parts = {"OperationComponents": [component("FOIL", RequirementQuantity=50)], "ProductionResourceTools": [tool]}
    step = operation(
        DefaultPieceTimeFactor=4, TargetWaitTime=2, TargetWaitTimeUnit="H", UserFields={"UF7": "a"}, **parts
    )
    assert accepted(rig, order("4711", step)) == {"kind": "orders", "records": 1, "applied": True, "notes": []}
    (found,) = route_of(rig)
    assert (found.setup_ms, found.time_per_unit_ms, found.details["TargetWaitTime"]) == (1_200_000, 7500, 7_200_000)
    assert (found.start_ms, found.user_fields) == (ms("2026-03-02T06:00+08:00"), {"UF7": "a"})
    assert (found.components[0].quantity, found.tools[0].number) == (50, "T1")
    assert workplaces.require(rig.view(), "AOI").erp_key.plant == "P1"
    assert rig.data("erp.downloaded") == [{"kind": "orders", "records": 1, "by": "ops"}]


def filled(shape, marks):
    """Every field of a shape. Each free text is unique, and is added to `marks`."""
    samples = {"double": 1, "long": 1, "boolean": "true", "dateTime": "2026-03-02T06:00:00"}
    content = {}
    for field in shape.fields.values():
        if field.name in content:
            continue
        if isinstance(field.type, Shape):
            content[field.name] = filled(field.type, marks)
        elif not isinstance(field.type, Simple):
            content[field.name] = [xml("Item", filled(field.type.item, marks))]
        elif field.type.choices or field.type.base in samples:
            content[field.name] = samples.get(field.type.base) or field.type.choices[0]
        else:
            content[field.name] = f"m{len(marks)}m"
            marks.append(content[field.name])
    return content


def test_no_field_of_the_schema_is_lost(rig):
    marks = []
    accepted(rig, xml("OrderType", filled(shape_of("orders", "OrderType"), marks), "ADD"))
    view = rig.view()
    stored = repr([list(each.scan(view)) for each in (orders.ORDERS, orders.OPERATIONS, orders.products.PRODUCTS)])
    assert len(marks) > 300
    assert sum(f"'{mark}'" not in stored for mark in marks) == 7  # the operation's copy of the ERP key; SourceDocument


def test_each_time_unit_is_converted(rig):
    for unit, expected in {"MS": 90, "S": 90e3, "MIN": 54e5, "STD": 324e6, "H": 324e6, "M90": 6e4, "TMU": 3240}.items():
        accepted(rig, order("4711", operation(StandardValue1=90, StandardUnit1=unit)))
        assert route_of(rig)[0].setup_ms == pytest.approx(expected)


@pytest.mark.parametrize(("default", "expected"), [("de-DE", "colour"), ("en-US", "color")])
def test_a_missing_translation_falls_back(make_rig, default, expected):
    rig = make_rig(f'[erp]\ndefault_language = "{default}"')
    accepted(rig, order("4711", operation(OperationText=text(en_US="color", en_GB="colour"))))
    assert translate(route_of(rig)[0].description, "fr-FR") == expected


def test_sending_again_keeps_progress_and_announces_nothing(rig):
    accepted(rig, order())
    Floor(rig).result("A")
    accepted(rig, order())
    assert not rig.events("order.updated", "operation.updated")
    accepted(rig, order("4711", operation(TargetQuantity=5)))
    (found,) = route_of(rig)
    assert (found.target_quantity, Floor(rig).phase(found.id), Floor(rig).totals(found.id)) == (
        5,
        "PROCESSING",
        (1, 0, 0),
    )


def test_nop_reaches_the_children_only(rig):
    accepted(rig, order("4711", operation(OperationComponents=[component("A"), component("B")]), operation("0020")))
    changes = operation(action="NOP", TargetQuantity=1, OperationComponents=[component("A", "DELETE"), component("C")])
    accepted(
        rig, order("4711", changes, operation("0020", "DELETE"), operation("0030"), action="NOP", TargetQuantity=1)
    )
    first, last = route_of(rig)
    assert ([each.number for each in first.components], first.target_quantity, last.number) == (["B", "C"], 100, "0030")
    assert orders.find(rig.view(), "4711")[0].target_quantity == 100
    assert "is not known here" in refusal(rig, order("9", operation(), action="NOP"))
    assert "occurs twice" in refusal(rig, order("9", operation(), operation()))


def test_delete_needs_no_system_id_unless_that_is_ambiguous(rig):
    short = order(action="DELETE", ERPKey=KEY | {"SystemId": None})
    accepted(rig, xml("Orders", [order(), order(ERPKey=KEY | {"SystemId": "QA"})]))
    assert "give the whole key" in refusal(rig, short)
    for document in (order(action="DELETE"), short, short):
        accepted(rig, document)
    assert route_of(rig) == []


def test_shares_add_up_and_the_larger_come_last():
    assert [shares(100, 3), shares(101, 3), shares(2, 3), shares(4.5, 2)] == [
        [33, 33, 34],
        [33, 34, 34],
        [0, 1, 1],
        [2, 2.5],
    ]


def group(rig, assignment):
    assert rig.api("PUT", "workplace-groups/G", {"assignment": assignment}).status == 200
    for number, factor in (("W1", 0), ("W2", 2), ("W3", 0.75)):
        assert (
            rig.api("PUT", "workplaces/" + number, {"capacity_group": "G", "piece_time_factor": factor}).status == 200
        )


def test_auto_split_divides_quantity_and_components_and_applies_the_factor(rig):
    group(rig, "auto-split")
    step = operation(TargetWorkplace="G", OperationComponents=[component("FOIL", RequirementQuantity=200)])
    for _ in range(2):
        accepted(rig, order("4711", step))
        assert [
            (each.split, each.workplace, each.target_quantity, each.time_per_unit_ms, each.components[0].quantity)
            for each in route_of(rig)
        ] == [("1", "W1", 33, 30_000, 66), ("2", "W2", 33, 15_000, 66), ("3", "W3", 34, 40_000, 68)]
    accepted(rig, order("4711", operation(action="DELETE"), operation("0020", TargetWorkplace="G", OperationSplit=2)))
    assert [(each.workplace, each.target_quantity) for each in route_of(rig)] == [("W2", 100)]
    assert "only 3 workplaces" in refusal(rig, order("1", operation(TargetWorkplace="G", OperationSplit=4)))


def test_pull_leaves_the_operation_to_whoever_starts_it(rig):
    group(rig, "pull")
    accepted(rig, order("4711", operation(TargetWorkplace="G")))
    Floor(rig).result("A", code="W2")
    (found,) = route_of(rig)
    assert (found.time_per_unit_ms, orders.progress(rig.view(), found.id).workplace) == (30_000, "W2")
    group(rig, "auto-split")
    accepted(rig, order("4711", operation(TargetWorkplace="G")))
    assert route_of(rig) == [found], "what has begun is not divided afterwards"


def test_an_operation_that_has_long_been_closed_cannot_be_changed(make_rig):
    rig = make_rig("[erp]\nclosed_days = 2")
    context = Floor(rig)
    accepted(rig, order(ERPStatusIds="I0002 I0045"))
    assert context.phase(route_of(rig)[0].id) == "CLOSED"
    context.later(DAY)
    accepted(rig, order("4711", operation(TargetQuantity=5)))
    context.later(DAY)
    accepted(rig, order("4711", operation(TargetQuantity=5)))
    assert "erp.closed_days" in refusal(rig, order("4711", operation(TargetQuantity=6)))


def test_a_large_document_is_applied_whole_or_not_at_all(rig):
    many = [order(str(n)) for n in range(150)]
    assert "is not known here" in refusal(rig, xml("Orders", [*many, order("x", operation(), action="NOP")]))
    assert accepted(rig, xml("Orders", [*many, order("0", action="DELETE")]))["records"] == 151
    rig.restart()
    assert orders.OPERATIONS.count(rig.view()) == 149


def test_a_document_that_does_not_fit_the_store_leaves_nothing(make_rig):
    rig = make_rig("[store]\nmax_size_mb = 4")
    assert download(rig, xml("Orders", [order(str(n)) for n in range(600)])).status == 503
    assert orders.ORDERS.count(rig.view()) == 0
    accepted(rig, order())
