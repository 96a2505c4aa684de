"""What FORCAM's Java SDK and Node-RED dashboard send, and what they read."""

from urllib.parse import quote

import pytest

from gateway.plant.equipment import samples
from gateway.plant.production import orders, shifts, workplaces
from gateway.plant.production.order_records import Operation, Order
from tests.plugins.bridge.support import CLIENTS, HOUR_MS, MORNING_MS, PLANT, Bridge, furnish, rows
from tests.support.production import MINUTE, Floor

AGING, AOI = (f"workplaces/{workplaces.workplace_id(number)}" for number in ("AGING", "AOI"))


@pytest.fixture
def sdk(make_rig):
    client = Bridge(make_rig("[bridge]\nsdk_forms = true\n" + CLIENTS), "all")
    client.route = client.rig.write(furnish)
    return client


def by_timestamp(client, path, direction="NEXT"):
    """The pages that the SDK gets: it sends a timestamp and never an identifier."""
    relation, mark = ("next", "lastIdentifier") if direction == "NEXT" else ("prev", "firstIdentifier")
    path += f"&paginationDirection={direction}"
    pages = [client.get(path)]
    while relation in pages[-1]["_links"] and len(pages) < 20:
        pages.append(client.get(f"{path}&paginationTimestamp={quote(pages[-1]['pagination'][mark]['timestamp'])}"))
    return [row for page in pages for row in rows(page)]


@pytest.mark.parametrize("direction", ["NEXT", "PREVIOUS"])
def test_paging_by_timestamp_alone_gives_each_booking_once(bridge, direction):
    floor = Floor(bridge.rig)
    floor.order()
    for tray, passed in [("ABCDE", True), ("FG", False), ("H", True), ("IJK", False)]:
        floor.results(tray, passed)
        floor.later(1000)
    path = f"{AOI}/recordedOutputQuantities?limit=2"
    for query, serials in [("", "ABCDEFGHIJK"), ("&qualityTypeId=SCRAP", "FGIJK")]:
        assert sorted(row["serialNumber"] for row in by_timestamp(bridge, path + query, direction)) == list(serials)
        assert bridge.get(path + query)["pagination"]["total"] == len(serials)


def test_the_links_of_a_filtered_list_lead_through_it_at_exactly_the_limit(bridge):
    floor = Floor(bridge.rig)
    floor.order()
    floor.results("ABCDE", False)
    floor.results("FG")
    pages = [bridge.get(f"{AOI}/recordedOutputQuantities?limit=2&qualityTypeId=SCRAP")]
    while "next" in pages[-1]["_links"]:
        pages.append(bridge.get(pages[-1]["_links"]["next"]["href"]))
    assert ["".join(row["serialNumber"] for row in rows(page)) for page in pages] == ["ED", "CB", "A"]
    assert rows(bridge.get(pages[-1]["_links"]["prev"]["href"])) == rows(pages[1])


def test_each_filter_on_operations_and_orders_is_applied(bridge, route):
    other = Order("1001", "2", start_ms=MORNING_MS, end_ms=MORNING_MS + HOUR_MS)
    bridge.rig.write(orders.put_order, other, [Operation(other.id, "30", "1", workplace="AGING")])
    Floor(bridge.rig).move(route[0].id, "DISPATCHED", workplace="TESTER")
    for body, numbers in [
        ({"operationIds": [route[1].id]}, ["20"]),
        ({"operationSplits": ["1"]}, ["30"]),
        ({"productionOrderSplits": ["2"]}, ["30"]),
        ({"erpContextIds": [PLANT.id]}, ["20", "10"]),
        ({"phaseIds": ["DISPATCHED"]}, ["10"]),
        ({"isDispatched": False, "isPlannable": True}, ["30", "20"]),
        ({"targetWorkplaceNumbers": ["AGING"]}, ["30", "10"]),
        ({"plannedWorkplaceIds": [workplaces.workplace_id("TESTER")]}, ["20", "10"]),
    ]:
        assert [row["number"] for row in rows(bridge.ok("POST", "operations/search", body))] == numbers, body
    for body in ({"productionOrderIds": [other.id]}, {"basicStartDateFrom": MORNING_MS}):
        assert [row["split"] for row in rows(bridge.ok("POST", "productionOrders/search", body))] == ["2"]


def test_each_filter_on_the_other_lists_is_applied(bridge, route):
    bridge.rig.write(
        shifts.put, shifts.Shift("TESTER", MORNING_MS - 30 * HOUR_MS, MORNING_MS - 29 * HOUR_MS, shifts.FREE)
    )
    bridge.create("tools", identifier1="T2", identifier2="X", identifier3="Y")
    tools = f"operations/{route[0].id}/productionResourcesAndTools"
    for path, count in [
        *((f"workplaces/shifts?{each}", 1) for each in ("isWorkingShift=false", "associatedDay=2026-03-02")),
        ("workplaces/shifts?workplaceGroupNumber=OVENS", 1),
        (f"workplaces/shifts?erpContextId={'0' * 32}", 0),
        ("workplaces/shifts?shiftTypeId=11", 1),
        ("workplaces?workplaceType=MACHINE_WORKPLACE", 2),
        ("workplaces?workplaceType=MANUAL_MACHINE_WORKPLACE", 0),
        (f"workplaceGroups/{workplaces.group_id('OVENS')}/assignedWorkplaces", 1),
        ("devices?physicalQuantity=temperature", 1),
        ("tools?identifier3=Y", 1),
        ("tools?identifier3=X", 0),
        (f"{tools}?group=G", 0),
        ("erpContexts?identifier3=SZ01&type=PLANT", 1),
        ("erpContexts?identifier1=200", 0),
        ("masterData/operatingStates?workplaceStateId=DOWNTIME", 5),
        ("masterData/operatingStates?timeBase=MALFUNCTION", 1),
        ("masterData/qualityDetails?qualityTypeId=YIELD", 1),
        (f"{AGING}/recordedOperatingStates?workplaceStateId=DOWNTIME", 0),
        (f"productionOrders/{route[0].order_id}/operationSequence?workplaceNumber=TESTER", 1),
    ]:
        page = bridge.get(path)
        assert (len(rows(page)), page["pagination"]["total"]) == (count, count), path


def test_a_filter_that_cannot_be_applied_is_refused_by_name(bridge, route):
    device = bridge.list("devices", "id")[0]
    for path, name in [
        (f"{AGING}/operatingStateSummary?operatingStateClassId=1", "operatingStateClassId"),
        (f"{AGING}/recordedOperatingStates?timeBase=SETUP", "timeBase"),
        (f"devices/{device}/recordedTimeSeries?materialNumber=M", "materialNumber"),
        ("productionOrders?actualStartDateFrom=2026-03-01", "actualStartDateFrom"),
    ]:
        status, message = bridge.refusal("GET", path)
        assert (status, message.partition(":")[0]) == (400, name)
    assert bridge.refusal("GET", "reports/overallEquipmentEfficiency?workplaceNumber=NONE")[0] == 404


def test_the_summaries_have_the_times_of_operations_materials_and_shifts(bridge):
    floor = Floor(bridge.rig)
    (first,) = floor.order("1", {"workplace": "AOI", "time_per_unit_ms": MINUTE})
    floor.order("2", {"workplace": "AOI", "time_per_unit_ms": 3 * MINUTE}, material="PACK")
    floor.order("3", "OTHER")
    shift = bridge.rig.write(shifts.put, shifts.Shift("AOI", floor.now, floor.now + 40 * MINUTE))
    floor.state("AOI", "Waiting")
    floor.move(first, "SETUP")
    floor.later(10 * MINUTE)
    floor.results("ABCD", order="1")
    floor.later(10 * MINUTE)
    floor.state("AOI", "Running")
    floor.later(20 * MINUTE)
    floor.move(first, "COMPLETED")
    floor.results("EFGH", False, order="2")
    floor.results("I", order="3", code="OTHER")
    floor.later(40 * MINUTE)

    def read(path, *keys):
        properties = bridge.get(path)["properties"]
        return [properties[key] for key in keys]

    times = read(f"operations/{first}/operatingStateSummary", "executionTime", "processingTime", "setupReduction")
    assert times == [40 * MINUTE, 30 * MINUTE, 0.75]
    assert read(f"operations/{first}/quantitySummary", "totalQuantity", "timePerUnit") == [4, 5 * MINUTE]
    assert read(f"operations/{first}", "startDate", "endDate") == [
        "2026-03-02T00:00:00.000Z",
        "2026-03-02T00:40:00.000Z",
    ]
    in_shift = read(f"{AOI}/operatingStateSummary?shiftId={shift.id}", "occupancyRate", "processAvailability")
    assert in_shift == [1, pytest.approx(2 / 3)]
    assert read(f"{AOI}/recordedOperationPhases?limit=1", "occupancyTime", "setupPhaseDuration") == [
        80 * MINUTE,
        10 * MINUTE,
    ]
    assert read(f"{AOI}/quantitySummary", "quantityBasedQualityRate", "timeBasedQualityRate") == [0.5, 0.25]
    assert bridge.list(f"{AOI}/quantitySummary?shiftId={shift.id}", "materialNumber") == ["CELL"]
    (packs,), performance = read(f"{AOI}/quantitySummary?materialNumber=PACK", "elements", "performance")
    assert (packs["productionTime"], packs["targetTimePerUnit"], performance) == (40 * MINUTE, 3 * MINUTE, 0.3)
    assert read("reports/overallEquipmentEfficiency?workplaceNumber=AOI", "quality") == [0.5]


def test_a_sequence_names_the_neighbours_of_each_operation(bridge, route):
    first, second = bridge.list(f"productionOrders/{route[0].order_id}/operationSequence")
    assert (first["predecessors"], first["successors"][0]["operationId"]) == ([], route[1].id)
    assert (second["predecessors"][0]["operationId"], second["operation"]["number"]) == (route[0].id, "20")


def test_a_folder_names_its_material_by_number(bridge, route):
    bridge.create("materials", number="CELL-B")
    for number in ("CELL-A", "CELL-B"):
        folder = bridge.create("fileRepository/folders", name="NC", workplaceId=AGING[11:], materialNumber=number)
        bridge.create(f"fileRepository/folders/{folder['id']}/documents", name=number)
    assert bridge.list(f"operations/{route[0].id}/documents", "name") == ["CELL-A"]
    assert bridge.list("fileRepository/folders?materialNumber=CELL-B&workplaceNumber=AGING", "id") == [folder["id"]]
    assert bridge.refusal("POST", "fileRepository/folders", {"name": "NC", "materialNumber": "CELL-C"})[0] == 400


def test_a_tool_keeps_its_group_and_class(bridge):
    filing = {"class": {"name": "Mill", "identifier": "M2"}, "group": None, "documentUrl": "http://tools.example/7"}
    own = bridge.create("tools", identifier1="T", **filing)["id"]
    assert bridge.ok("PUT", f"tools/{own}", {"name": "Cutter"})["properties"].items() >= filing.items()


def test_a_callback_that_will_never_be_called_says_so(bridge):
    def warning(kind):
        return bridge.create("callbacks", eventType=kind, url="http://127.0.0.1:9/hook")["warning"]

    assert all("never occurs" in warning(each) for each in ("COMMAND", "INTERNAL", "WORKPLACE_DELETED"))
    assert warning("TOOL_DELETED") is None


def test_an_event_may_be_about_no_object(bridge):
    bridge.ok("POST", "events", {"eventType": "EXTERNAL", "objectType": "NONE"})
    assert bridge.rig.data("external.event")[0]["object_type"] is None


def test_sdk_forms_change_the_values_that_the_sdk_cannot_read(sdk):
    sdk.rig.write(samples.record, "OVEN-1", MORNING_MS, {"door": samples.Reading("")}, 10**6)
    assert sdk.get(AGING)["properties"]["workplaceType"] == "MACHINE_WORKPLACE"
    (device,) = sdk.list("devices?deviceName=OVEN-1", "id")
    assert sdk.list(f"devices/{device}/recordedTimeSeries?limit=1", "value") == ["", "45.5"]
    folders = [sdk.create("fileRepository/folders", name=name)["id"] for name in "ABC" if not Floor(sdk.rig).later(5)]
    assert [each["name"] for each in by_timestamp(sdk, "fileRepository/folders?limit=1")] == ["C", "B", "A"]
    assert sdk.create(f"fileRepository/folders/{folders[0]}/documents")["origin"] is None


def test_with_sdk_forms_what_is_embedded_has_only_keys_that_the_sdk_knows(sdk):
    Floor(sdk.rig).move(sdk.route[0].id, "SETUP")
    names = "erpContext,specification,components,targetWorkplace,quanitySummary"
    embedded = sdk.get(f"operations/{sdk.route[0].id}?embed={names}")["_embedded"]
    context, specification, components, workplace, summary = (embedded[name]["properties"] for name in names.split(","))
    identifiers = {"identifier1": "100", "identifier2": "1000", "identifier3": "SZ01", "systemNumber": None}
    assert context == {"id": PLANT.id, "type": "PLANT", **identifiers}
    assert set(components["elements"][0]) == {"material", "quantity", "quantityUnit"}
    assert set(workplace["operatingState"]) == {"id", "description", "code", "workplaceStateId"}
    assert "erpFields" not in specification and summary["totalQuantity"] == 0
    (current,) = sdk.get(f"{AGING}?embed=currentOperations")["_embedded"]["currentOperations"]
    assert current["properties"]["number"] == "10"


def test_without_sdk_forms_the_released_values_stay(bridge, route):
    shown = bridge.get(f"{AGING}?embed=erpContext")
    assert (shown["properties"]["workplaceType"], shown["properties"]["isManualWorkplace"]) == ("MACHINE", False)
    assert shown["_embedded"]["erpContext"]["properties"].items() >= {"client": "100", "systemId": ""}.items()


def test_with_sdk_forms_all_documents_are_paged_by_time(sdk):
    folder = sdk.create("fileRepository/folders", name="NC")["id"]
    for name in "ABC":
        sdk.create(f"fileRepository/folders/{folder}/documents", name=name)
        Floor(sdk.rig).later(5)
    assert [each["name"] for each in by_timestamp(sdk, "fileRepository/documents?limit=2")] == ["C", "B", "A"]
