from gateway.plant.production.workplaces import group_id, workplace_id
from gateway.plant.supplies import tools
from tests.plugins.bridge.support import HOUR_MS, PLANT, Bridge

AGING = workplace_id("AGING")


def test_workplaces_are_filtered_by_each_property(bridge, route):
    filters = ("workplaceNumber=AGING", f"workplaceGroupId={group_id('OVENS').lower()}", "workplaceGroupNumber=LINE-1")
    for query in filters:
        assert bridge.list("workplaces?" + query, "number") == ["AGING"]
    assert bridge.list(f"workplaces?erpContextId={PLANT.id}&workplaceType=MACHINE", "number") == ["AGING", "TESTER"]
    for query in ("workplaceType=MANUAL", "workplaceGroupId=0", "workplaceNumber=TESTER&workplaceGroupNumber=OVENS"):
        assert bridge.list("workplaces?" + query) == []
    assert bridge.list("workplaceGroups?type=PRODUCTION_LINE", "number") == ["LINE-1"]


def test_a_workplace_shows_its_devices_state_and_custom_fields(bridge, route):
    workplace = bridge.get(f"workplaces/{AGING}")["properties"]
    assert (workplace["operatingState"]["code"], workplace["capacityGroup"]["number"]) == ("000", "OVENS")
    oven, other = bridge.list(f"workplaces/{AGING}/devices")
    assert oven["recordedPhysicalQuantities"] == [
        {"tag": "heat", "name": "heat", "physicalQuantity": "temperature", "unit": "°C"}
    ]
    assert bridge.get("devices/" + other["id"])["properties"]["name"] == "烤箱/2"
    assert bridge.list("devices?deviceName=TESTER", "workplaceId") == [workplace_id("TESTER")]
    assert bridge.list(f"workplaces/{AGING}/customFields", "value") == [3]


def test_operating_times_are_shifts_less_breaks_and_maintenance(bridge, route):
    times = f"workplaces/{AGING}/scheduledOperatingTimes"
    assert bridge.list(times, "duration") == [2 * HOUR_MS, 4 * HOUR_MS]
    assert bridge.list(times + "?startDate=2026-03-02T03:00Z&endDate=2026-03-02T04:30Z", "duration") == [HOUR_MS]
    assert bridge.list(f"workplaces/{AGING}/scheduledMaintenanceTimes", "description") == ["Fans"]


def test_a_shift_is_created_changed_and_deleted(bridge, route):
    night = {"workplaceId": AGING, "startDate": "2026-03-02T22:00", "endDate": "2026-03-03T06:00", "shiftTypeId": 13}
    shift = bridge.create("workplaces/shifts", **night)
    path = "workplaces/shifts/" + shift["id"]
    period = {"startDate": "2026-03-02T14:00:00.000Z", "endDate": "2026-03-02T22:00:00.000Z", "duration": 8 * HOUR_MS}
    assert shift["shift"] == {"timePeriod": period, "associatedDay": "2026-03-02", "breaks": []}
    assert bridge.ask("POST", "workplaces/shifts", night).status == 409
    assert bridge.ask("PUT", path, {"endDate": "2026-03-01"}).status == 400
    assert bridge.ok("PUT", path, shift)["properties"] == shift
    assert not bridge.ok("PUT", path, shift | {"isWorkingShift": False})["properties"]["isWorkingShift"]
    assert bridge.list(f"workplaces/shifts?workplaceId={AGING}&startDate=2026-03-02T20:00Z", "id") == [shift["id"]]
    assert (bridge.ask("DELETE", path).status, bridge.ask("GET", path).status) == (204, 404)


def test_a_staff_member_is_created_changed_and_deleted(bridge, route):
    personnel = Bridge(bridge.rig, "personnel")
    member = personnel.create("staffMembers", staffNumber=7, lastName="Wu", erpContextId=PLANT.id)
    path = "staffMembers/" + member["id"]
    assert personnel.ask("POST", "staffMembers", {"staffNumber": "7"}).status == 409
    assert personnel.ask("PUT", path, {"identificationNumber": "CARD1"}).status == 409
    assert personnel.ok("PUT", path, {"firstName": "An"})["properties"] == member | {"firstName": "An"}
    assert personnel.list(f"staffMembers?lastName=wu&erpContextId={PLANT.id}", "staffNumber") == ["7"]
    assert (personnel.ask("DELETE", path).status, personnel.ask("GET", path).status) == (204, 404)


def test_a_tool_is_found_by_any_identifier_and_wears_out(bridge, route):
    tool = bridge.create("tools", identifier1="N-1", identifier2="NOZZLE", lifeTime={"maximum": 10})
    bridge.rig.write(tools.use, "TESTER", "N-1", 10, "P1")
    (shown,) = bridge.list("tools?identifier=NOZZLE")
    assert (shown["toolStateId"], shown["lifeTime"]["current"]) == ("WORN_OUT", 10)
    assert bridge.list("tools?identifier=STENCIL-1", "toolStateId") == ["MOUNTED"]
    bridge.ok("PUT", "tools/" + tool["id"], {"identifier2": "TIP"})
    assert bridge.list("tools?identifier=NOZZLE") == []
    bridge.ok("DELETE", "tools/" + tool["id"])
    assert bridge.create("tools", identifier1="N-1")["identifier2"] == ""


def test_an_assembly_order_moves_by_its_links(bridge, route):
    created = bridge.ok("POST", "tools/assemblyOrders", {"operationId": route[0].id})
    assert created["properties"]["targetWorkplaceId"] == AGING
    moved = bridge.ok("POST", created["_links"]["updateToolAssemblyOrderState"]["href"])
    assert moved["properties"]["toolAssemblyOrderStateId"] == "INITIATED"
    bridge.ok("POST", created["_links"]["self"]["href"] + "/AVAILABLE")
    assert bridge.list("tools/assemblyOrders?toolAssemblyOrderStateId=AVAILABLE", "id") == [moved["properties"]["id"]]
    assert bridge.ask("POST", created["_links"]["self"]["href"] + "/LOST").status == 400
    assert bridge.ask("POST", "tools/assemblyOrders", {"operationId": "0"}).status == 400


def test_customer_settings_come_from_the_settings(make_rig):
    bridge = Bridge(make_rig('[[bridge.customer_setting]]\nid = "ab-12"\ntopic = "hall"\nvalue = "3"'))
    setting = {"id": "AB12", "topic": "hall", "value": "3", "description": ""}
    assert bridge.list("masterData/customerSpecificSettings") == [setting]
    assert bridge.get("masterData/customerSpecificSettings/ab-12")["properties"] == setting
