from gateway.plant.production import orders, phases
from gateway.plant.production.workplaces import workplace_id
from gateway.plant.staff.staff import Member
from tests.plugins.bridge.support import PLANT

AGING, TESTER = workplace_id("AGING"), workplace_id("TESTER")


def offered(operation):
    posts = [link["href"].rpartition("/")[2] for link in operation["_links"].values() if link["method"] == "POST"]
    return {name for name in posts if name.isupper()}


def test_an_order_is_created_with_its_operations_changed_and_deleted(bridge, route):
    material = bridge.create("materials", number="PACK", description="Pack")
    step = {"number": 10, "specification": {"targetWorkplace": {"id": AGING}, "targetTimePerUnit": 1500}}
    body = {"number": "2002", "materialId": material["id"], "erpContextId": PLANT.id, "targetQuantity": 40}
    created = bridge.ask("POST", "productionOrders", body | {"operations": [step], "basicStartDate": "2026-04-01"})
    path = created.headers["location"]
    assert (created.status, bridge.get(path)) == (201, created.json)
    assert bridge.ask("POST", "productionOrders", body).status == 409
    (operation,) = bridge.get(path + "/operations?embed=specification")["_embedded"]["operations"]
    assert operation["_embedded"]["specification"]["properties"]["targetProcessingTime"] == 60_000
    bridge.ok("PUT", path, created.json["properties"] | {"description": "Rush", "priority": 1})
    specification = bridge.get(path + "/specification")["properties"]
    assert [specification[name] for name in ("targetQuantity", "priority")] == [40, "1"]
    assert bridge.list("productionOrders?startDate=2026-03-30", "description") == ["Rush"]
    assert bridge.ask("DELETE", "materials/" + material["id"]).status == 409
    assert bridge.ask("DELETE", path).status == 204
    assert bridge.ask("GET", operation["_links"]["self"]["href"]).status == 404
    assert bridge.ask("DELETE", "materials/" + material["id"]).status == 204


def test_a_reference_to_nothing_creates_nothing(bridge):
    body = {"number": "1", "operations": [{"number": "10"}, {"number": "20", "targetWorkplaceId": "FF"}]}
    status, message = bridge.refusal("POST", "productionOrders", body)
    assert status == 400 and message.startswith("targetWorkplaceId")
    assert bridge.ask("POST", "productionOrders", {"number": "1", "erpContextId": "FF"}).status == 400
    assert bridge.ask("POST", "operations", {"number": "1", "productionOrderId": "FF"}).status == 400
    assert bridge.list("productionOrders") == bridge.list("operations") == []


def test_a_change_keeps_what_the_body_leaves_out(bridge, route):
    path = "operations/" + route[0].id
    bridge.ok("POST", path + "/SETUP")
    assert bridge.ok("PUT", path, {"targetQuantity": 7})["properties"]["operationPhaseId"] == "SETUP"
    assert bridge.list(path + "/components", "quantity") == [2.5]
    assert orders.require_operation(bridge.rig.view(), route[0].id).target_quantity == 7
    assert [bridge.ask("PUT", path, body).status for body in ({"number": "11"}, {"targetQuantity": -1})] == [400, 400]


def test_links_offer_just_the_legal_moves_through_all_seven_phases(bridge, route):
    operation = bridge.get("operations/" + route[0].id)
    path = operation["_links"]["self"]["href"]
    for phase in ("DISPATCHED", "SETUP", "PROCESSING", "INTERRUPTED", "COMPLETED", "CLOSED"):
        current = operation["properties"]["operationPhaseId"]
        assert offered(operation) == set(phases.MOVES[current])
        for illegal in set(phases.MOVES) - offered(operation):
            status, message = bridge.refusal("POST", f"{path}/{illegal}")
            assert status == 409 and f"is {current}" in message
        operation = bridge.ok("POST", operation["_links"][phase.lower()]["href"])
    assert (operation["properties"]["operationPhaseId"], offered(operation)) == ("CLOSED", set())
    assert bridge.ask("POST", path + "/PAUSED").status == 400


def test_a_move_names_its_workplace_and_person_in_the_query_or_the_body(bridge, route):
    path = "operations/" + route[0].id
    moved = bridge.ok("POST", f"{path}/DISPATCHED?workplaceId={TESTER}")
    assert moved["properties"]["currentWorkplace"]["number"] == "TESTER"
    assert bridge.ask("POST", path + "/SETUP", {"staffMemberId": "0"}).status == 400
    bridge.ok("POST", path + "/SETUP", {"staffMemberId": Member("E1").id})
    assert bridge.rig.data("operation.phase")[-1]["staff"] == "E1"


def test_operations_are_filtered_by_each_property(bridge, route):
    bridge.ok("POST", f"operations/{route[0].id}/PROCESSING")
    for query in (
        "operationNumber=10",
        "isInProgress=true",
        "operationPhaseId=SETUP,PROCESSING",
        "workplaceId=" + AGING,
    ):
        assert bridge.list("operations?" + query, "number") == ["10"]
    for query in ("productionOrderNumber=1001", "productionOrderId=" + route[0].order_id, "materialNumber=CELL-A"):
        assert bridge.list("operations?" + query, "number") == ["20", "10"]
    assert bridge.list("operations?isInProgress=false&workplaceNumber=TESTER", "number") == ["20"]
    for query in ("workplaceId=0", "productionOrderNumber=9", "isInProgress=true&operationPhaseId=RELEASED"):
        assert bridge.list("operations?" + query) == []


def test_rescheduling_is_announced(bridge, route):
    dates = {"scheduledStartDate": "2026-03-03T00:00:00.000Z", "scheduledEndDate": "2026-03-04T00:00:00.000Z"}
    bridge.ok("PUT", f"operations/{route[0].id}/scheduledDates", dates)
    assert bridge.get(f"operations/{route[0].id}/scheduledDates")["properties"].items() >= dates.items()
    assert len(bridge.rig.events("operation.rescheduled")) == 1


def test_a_specification_can_be_sent_back_and_new_dates_are_a_rescheduling(bridge, route):
    dates = {"targetStartDate": "2026-03-03T00:00:00.000Z", "targetEndDate": "2026-03-04T00:00:00.000Z"}
    for path, change in (
        (f"productionOrders/{route[0].order_id}/specification", {"targetQuantity": 7}),
        (f"operations/{route[0].id}/specification", {"targetQuantity": 7}),
        (f"operations/{route[0].id}/specification", dates),
    ):
        wanted = bridge.get(path)["properties"] | change
        assert bridge.ok("PUT", path, wanted)["properties"] == wanted
    bridge.ok(
        "PUT", f"operations/{route[0].id}", {"workplaceId": bridge.list("workplaces?workplaceNumber=TESTER", "id")[0]}
    )
    moves = [
        (each["workplace"], each["end_ms"] - each["start_ms"]) for each in bridge.rig.data("operation.rescheduled")
    ]
    assert moves == [("AGING", 86_400_000), ("TESTER", 86_400_000)]


def test_an_order_is_found_by_its_padded_number(bridge, route):
    assert bridge.list("productionOrders?productionOrderNumber=000000001001", "number") == ["1001"]
    assert len(bridge.list("operations?productionOrderNumber=000000001001")) == 2
    assert bridge.list("operations?productionOrderNumber=1002") == []


def test_a_time_per_unit_is_shown_whole_and_keeps_its_fraction_when_it_is_sent_back(bridge, route):
    path = f"operations/{route[0].id}/specification"
    bridge.ok("PUT", path, {"targetTimePerUnit": 1000 / 3, "targetQuantity": 300})
    shown = bridge.get(path)["properties"]
    assert repr(shown["targetTimePerUnit"]) == "333"
    bridge.ok("PUT", path, shown)
    assert bridge.get(path)["properties"]["targetProcessingTime"] == 100_000


def test_a_phase_can_be_sent_back_but_not_changed_by_put(bridge, route):
    path = f"operations/{route[0].id}"
    bridge.ok("PUT", path, bridge.get(path)["properties"])
    assert "move it with POST" in bridge.refusal("PUT", path, {"operationPhaseId": "COMPLETED"})[1]
