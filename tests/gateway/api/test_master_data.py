import pytest

from gateway.base.errors import Refusal
from gateway.plant.common.erp_key import ErpKey
from gateway.plant.equipment import alarms, equipment, parameters
from gateway.plant.production import orders, phases
from gateway.plant.production.order_records import Component, Operation, Order
from gateway.plant.staff import logins, staff


def authenticate(rig, number, password):
    return rig.wait(staff.authenticate(rig.runtime.in_thread, rig.view(), number, password))


def test_a_person_is_changed_field_by_field_and_found_by_card(rig):
    rig.api("PUT", "staff/7", {"last_name": "Wang", "identification": "ab01", "level": 2, "password": "pw"})
    shown = rig.api("PUT", "staff/7", {"cards": ["C2"], "skills": [{"code": "WELD", "level": 3}]}).json
    assert (shown["last_name"], shown["has_password"], "password" in shown) == ("Wang", True, False)
    assert [each["number"] for each in rig.items("staff?card=AB01")] == ["7"]
    assert [(each.code, each.level) for each in staff.by_card(rig.view(), "C2").qualifications] == [
        ("WELD", 3),
        ("L2", 2),
    ]
    assert "Wang" not in str(rig.events())
    assert rig.api("PUT", "staff/8", {"cards": ["c2"]}).status == 409
    assert rig.api("PUT", "staff/8%20", {}).status == 400
    assert rig.api("DELETE", "staff/7").status == 204
    assert rig.api("PUT", "staff/8", {"cards": ["c2"]}).status == 200
    assert not rig.api("PUT", "staff/7", {}).json["has_password"]


@pytest.mark.parametrize(
    ("change", "number", "password"),
    [({}, "7", "PW"), ({}, "8", "pw"), ({"active": False}, "7", "pw"), ({"password": ""}, "7", "")],
)
def test_only_an_active_person_with_the_right_password_is_let_in(rig, change, number, password):
    rig.api("PUT", "staff/7", {"password": "pw"})
    assert authenticate(rig, "7", "pw").number == "7"
    rig.api("PUT", "staff/7", change)
    with pytest.raises(Refusal):
        authenticate(rig, number, password)


def test_a_login_ends_the_one_before(rig):
    rig.write(equipment.define, "M1", "W1")
    for number in ("7", "7", "8"):
        rig.write(logins.log_in, "M1", number)
        rig.advance(30)
    assert [(each["staff"], round(each["duration_s"])) for each in rig.data("staff.logged_out")] == [("7", 60)]
    assert [each.staff for each in logins.at_workplace(rig.view(), "W1")] == ["8"]


def test_only_equipment_whose_values_change_is_told(rig):
    rig.api("PUT", "parameter-sets/A", {"equipment": ["M1", "M2"], "parameters": [{"code": "T", "target": 45}]})
    rig.api("PUT", "parameter-sets/A", {"equipment": ["M1", "M2"]})
    rig.api("PUT", "parameter-sets/B", {"equipment": ["M2"]})
    rig.api("PUT", "parameter-sets/A", {"version": "2"})
    rig.api("DELETE", "parameter-sets/B")
    told = [(each["equipment"], each["set"]) for each in rig.data("parameters.changed")]
    assert told == [("M1", "A"), ("M2", "A"), ("M2", "B"), ("M1", "A"), ("M2", None)]
    assert parameters.for_equipment(rig.view(), "M1").parameters[0].target == "45"


def test_crossed_limits_are_refused(rig):
    answer = rig.api("PUT", "parameter-sets/A", {"parameters": [{"code": "T", "lower_spec": 10, "upper_spec": 9}]})
    assert answer.status == 400 and '"T"' in answer.json["message"]


def test_equipment_is_registered_and_forgotten(make_rig):
    rig = make_rig('[[equipment]]\ncode = "FIXED"\nworkplace = "W1"')
    assert rig.api("PUT", "equipment/M1", {"workplace": "W2"}).json["workplace"] == "W2"
    assert rig.api("PUT", "equipment/FIXED", {"workplace": "W2"}).status == 409
    rig.write(alarms.set_alarm, "M1", "1", "hot")
    assert [rig.api("DELETE", f"equipment/{code}").status for code in ("FIXED", "M1", "M1")] == [409, 204, 404]
    assert rig.items("alarms") == []


def test_a_change_keeps_what_only_the_erp_knows(rig):
    order = Order("PO-1", erp_key=ErpKey(plant="1000"), description={"de-DE": "Zelle", "en-US": "Cell"})
    rig.write(orders.put_order, order, [Operation(order.id, "0010", components=[Component("FOIL")])])
    body = rig.api("GET", "orders/PO-1").json | {"target_quantity": 5, "operations": [{"process": "FORM"}]}
    assert rig.api("PUT", "orders/PO-1", body).json["id"] == order.id
    (operation,) = orders.route(rig.view(), order.id)
    assert (operation.process, operation.target_quantity, operation.components) == ("FORM", 5, [Component("FOIL")])
    assert orders.require_order(rig.view(), order.id).description == order.description


def test_an_operation_in_work_stays_in_its_route(rig):
    (step,) = rig.api("PUT", "orders/PO-1", {"operations": [{"workplace": "W1"}]}).json["operations"]
    rig.write(phases.move, step["id"], "PROCESSING", force=True)
    assert rig.api("PUT", "orders/PO-1", {"operations": []}).status == 409


def test_orders_page_and_a_shared_number_needs_its_split(rig):
    for split in "12":
        rig.api("PUT", f"orders/PO-1?split={split}", {})
    first = rig.api("GET", "orders?limit=1").json
    assert [each["split"] for each in first["items"] + rig.items(f"orders?after={first['next']}")] == ["2", "1"]
    assert rig.api("GET", "orders/PO-1").status == 409
    assert rig.api("DELETE", "orders/PO-1?split=1").status == 204
    assert rig.api("GET", "orders/PO-1").json["split"] == "2"
    assert rig.items("orders/PO-1/history")[-1]["type"] == "order.deleted"


RECORDS = {
    "cells/A": {"status": "Hold"},
    "trays/T": {"cells": [{"serial": "A"}]},
    "parts/P": {"remaining_life": 5},
    "materials/R": {"blocked": True},
    "tools/S": {"life": 5},
    "equipment/M": {"name": "Oven"},
    "staff/7": {"skills": [{"code": "WELD"}]},
    "parameter-sets/A": {"parameters": [{"code": "T"}]},
    "orders/1": {"operations": [{"process": "FORM"}]},
}


def test_a_misspelt_field_is_refused_and_what_was_shown_can_be_sent_back(rig):
    for path, body in RECORDS.items():
        answer = rig.api("PUT", path, body | {"staus": "NG"})
        assert (answer.status, rig.api("GET", path).status) == (400, 404)
        assert "staus: no such field" in answer.json["message"] and next(iter(body)) in answer.json["message"]
        shown = rig.api("PUT", path, body).json
        assert rig.api("PUT", path, shown).json == shown == rig.api("GET", path).json
    answer = rig.api("PUT", "trays/T", {"cells": [{"serial": "A", "pos": 5}]})
    assert answer.json["message"].startswith("cells[0]: pos: no such field")


def test_a_key_that_no_device_could_name_is_refused(rig):
    recipes = {"recipes/R/1": {"file_body": "x"}, "recipe-assignments/serial/A": {"recipe": "R"}}
    for path, body in (RECORDS | recipes).items():
        answer = rig.api("PUT", path + "%20", body)
        assert answer.status == 400 and "spaces around it" in answer.json["message"]
