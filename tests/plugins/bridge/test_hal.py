import pytest

from gateway.plant.equipment import samples
from gateway.plant.production import orders, products
from gateway.plant.production.order_records import Order, Product
from gateway.store.transaction import View
from plugins.bridge import paging
from tests.plugins.bridge.support import MORNING_MS, report, rows


def add_orders(txn, numbers):
    for number in numbers:
        orders.put_order(txn, Order(str(number), material="AB"[number % 2]))


def follow(bridge, page, relation, field):
    pages = [page]
    while relation in pages[-1]["_links"]:
        pages.append(bridge.get(pages[-1]["_links"][relation]["href"]))
    return [[row[field] for row in rows(each)] for each in pages]


def test_master_data_pages_by_offset(bridge):
    bridge.rig.write(lambda txn: [products.put(txn, Product(name)) for name in "ABCDE"])
    first = bridge.get("materials?limit=2")
    assert first["pagination"].items() >= {"offset": 0, "limit": 2, "count": 2, "total": 5}.items()
    assert follow(bridge, first, "next", "number") == [["A", "B"], ["C", "D"], ["E"]]
    last = bridge.get(first["_links"]["last"]["href"])
    assert follow(bridge, last, "prev", "number") == [["E"], ["C", "D"], ["A", "B"]]
    assert bridge.list("materials?offset=9") == []


def test_orders_page_newest_first_and_keep_their_filter_while_others_arrive(bridge):
    bridge.rig.write(add_orders, range(10))
    first = bridge.get("productionOrders?limit=2&materialNumber=A")
    assert (first["pagination"]["offset"], first["pagination"]["total"]) == (None, 5)
    assert first["pagination"]["lastIdentifier"]["identifier"] == rows(first)[1]["id"]
    bridge.rig.write(add_orders, [10])
    bridge.ok("DELETE", "productionOrders/" + rows(first)[1]["id"])
    assert follow(bridge, first, "next", "number") == [["8", "6"], ["4", "2"], ["0"]]
    last = bridge.get(first["_links"]["last"]["href"])
    assert follow(bridge, last, "prev", "number") == [["2", "0"], ["8", "4"], ["10"]]


def test_a_long_list_is_counted_in_turns_and_once_for_all_its_pages(bridge, monkeypatch):
    monkeypatch.setattr(paging, "_REMEMBERED_ABOVE", 3)
    monkeypatch.setattr(paging, "MOST_COUNTED", 12)
    bridge.rig.write(add_orders, range(20))

    def total(path):
        return bridge.get(path)["pagination"]["total"]

    first = "productionOrders?limit=2&materialNumber=A&startDate=2000-01-01"
    second = bridge.get(first)["_links"]["next"]["href"]
    assert total(first) == 10
    bridge.rig.write(add_orders, [20])
    assert [total(second), total(first), total(second)] == [10, 11, 11]
    bridge.rig.write(add_orders, [22])
    bridge.rig.advance(61)
    assert total(second) == 12
    assert total("productionOrders?startDate=2000-01-01") is None


def test_a_page_reads_no_more_from_a_larger_store(bridge, monkeypatch):
    reads, walk = [], View.walk
    monkeypatch.setattr(View, "walk", lambda *args: (reads.append(1) or each for each in walk(*args)))

    def cost():
        reads.clear()
        for path in ("productionOrders?limit=5", "productionOrders?materialNumber=A&limit=5"):
            assert len(bridge.list(path)) == 5
        return len(reads)

    bridge.rig.write(add_orders, range(20))
    small = cost()
    bridge.rig.write(add_orders, range(20, 500))
    assert cost() == small


def test_a_search_takes_its_filters_in_the_plural_and_pages_by_post(bridge):
    bridge.rig.write(add_orders, range(10))
    wanted = {"productionOrderNumbers": [1, "2", "3", *(f"x{n}" for n in range(500))], "materialNumber": "B"}
    first = bridge.ok("POST", "productionOrders/search?limit=1&embed=material", wanted)
    assert first["_embedded"]["productionOrders"][0]["_embedded"]["material"]["properties"]["number"] == "B"
    link = first["_links"]["next"]
    second = bridge.ok(link["method"], link["href"], wanted)
    assert [rows(page)[0]["number"] for page in (first, second)] == ["3", "1"] and "next" not in second["_links"]


def test_time_series_page_through_tags_that_share_a_moment(bridge):
    def measure(txn):
        report(txn, "OVEN", "Running")
        for n in range(4):
            readings = {"a": samples.Reading(n), "b": samples.Reading(10 + n)}
            samples.record(txn, "OVEN", MORNING_MS + n // 2 * 1000, readings, 10**6)

    bridge.rig.write(measure)
    path = f"devices/{bridge.list('devices', 'id')[0]}/recordedTimeSeries"
    assert follow(bridge, bridge.get(path + "?limit=3"), "next", "value") == [[13, 3, 12], [2, 11, 1], [10, 0]]
    assert bridge.list(path + "?tag=a&startDate=2026-03-02T08:00:01+08:00", "value") == [3, 2]
    assert bridge.list(path + "?tag=b&endDate=2026-03-02T00:00:01Z", "timestamp") == ["2026-03-02T00:00:00.000Z"] * 2


@pytest.mark.parametrize(
    ("accept", "sent"),
    [
        ("*/*", "application/json"),
        ("application/hal+json;charset=UTF-8", "application/hal+json"),
        ("application/json;q=0.5, application/hal+json", "application/hal+json"),
        ("text/html, image/gif, *; q=.2, */*; q=.2", "application/json"),
    ],
)
def test_the_reply_has_the_type_that_was_asked_for(bridge, accept, sent):
    assert bridge.ask("GET", "workplaces", Accept=accept).headers["content-type"] == sent


def test_descriptions_follow_accept_language(bridge, route):
    def described(language):
        (workplace,) = bridge.list("workplaces?workplaceNumber=AGING", Accept_Language=language)
        return workplace["description"], workplace["operatingState"]["description"]

    assert described("de-AT") == ("Alterung", "Produktion")
    assert described("fr, zh-CN;q=0.8") == ("Vieillissement", "生产")
    assert described("en-EN") == described("tlh") == described(";;") == ("Aging room", "Production")


def test_faults_have_the_manuals_status_and_name_their_cause(bridge):
    for query in ("limit=0", "limit=101", "offset=-1", "startDate=soon", "operationPhaseId=X", "isInProgress=2"):
        status, message = bridge.refusal("GET", "operations?" + query)
        assert status == 400 and message.startswith(query.partition("=")[0])
    assert bridge.ask("GET", "operations?startDate=2026-01-02&endDate=2026-01-01").status == 400
    assert bridge.ask("GET", "workplaces/nothing").status == 404
    assert bridge.ask("GET", "workplaces", Accept="text/xml").status == 406
    assert bridge.ask("POST", "materials", b"<a/>", Content_Type="application/xml").status == 415
    assert bridge.refusal("POST", "materials", {"description": "x"}) == (400, "number: missing")
    assert bridge.ask("POST", "materials", b"{").status == bridge.ask("POST", "materials", []).status == 400


def test_embedding_has_a_bound(bridge, monkeypatch):
    monkeypatch.setattr("plugins.bridge.embedding.MOST_EMBEDDED", 9)
    bridge.rig.write(add_orders, range(10))
    assert bridge.ask("GET", "materials?embed=productionOrders&limit=1").status == 200
    status, message = bridge.refusal("GET", "materials?embed=productionOrders")
    assert status == 400 and "limit" in message


def test_text_in_a_code_page_is_read_only_if_that_is_declared(bridge):
    body = '{"number": "Größe"}'.encode("cp1252")
    assert "charset" in bridge.refusal("POST", "materials", body)[1]
    created = bridge.ok("POST", "materials", body, Content_Type="application/json; charset=ISO-8859-1")
    assert created["properties"]["number"] == "Größe"


def test_the_accept_header_that_java_sends_by_default_is_met(bridge):
    assert bridge.ask("GET", "workplaces", Accept="text/html, image/gif, image/jpeg, *; q=.2, */*; q=.2").status == 200
