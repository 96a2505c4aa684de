import re
from pathlib import Path

import pytest

from gateway.plant.production import booking, orders
from gateway.plant.production.order_records import Operation, Order
from gateway.plant.tracking import cells, trays
from gateway.plant.tracking.trays import Slot
from plugins import console

STATIC = Path(console.__file__).parent / "static"
NOBODY = {"Authorization": ""}


def test_the_page_and_its_files_need_no_token_and_nothing_from_elsewhere(rig):
    page = rig.api("GET", "/", headers=NOBODY)
    assert (page.status, page.headers["content-type"]) == (200, "text/html; charset=utf-8")
    assert "default-src 'none'" in page.headers["content-security-policy"]
    assert rig.api("GET", "/", headers={"If-None-Match": page.headers["etag"]}).status == 304
    for file in STATIC.iterdir():
        assert rig.api("GET", f"/console/static/{file.name}", headers=NOBODY).body == file.read_bytes()
        assert re.findall(r"https?://(?!www\.w3\.org/2000/svg)", file.read_text()) == []
    assert rig.api("GET", "/console/static/..%2Fpages.py").status == 404


@pytest.mark.parametrize("view", ["search", "timeline", "cell", "tray", "tray_list", "order", "order_list", "census"])
def test_data_needs_a_token(rig, view):
    assert rig.api("GET", f"/console/{view}", headers=NOBODY).status == 401


def translations(name):
    return dict(re.findall(r'"([^"]+)":\s+"([^"]+)"', (STATIC / name).read_text()))


def test_every_event_has_its_title_in_chinese(rig):
    assert set(rig.api("GET", "/console/event_titles").json.values()) == set(translations("zh-events.js"))


def test_every_text_has_its_chinese_with_the_same_places():
    used = {text for file in STATIC.glob("*.js") for text in re.findall(r'\bt\(\s*"([^"]+)"', file.read_text())}
    chinese = translations("zh.js")
    assert used == set(chinese)
    assert [text for text in used if set(re.findall(r"{\d}", text)) != set(re.findall(r"{\d}", chinese[text]))] == []


def test_search_finds_each_kind_and_the_names_that_begin_so(rig):
    rig.write(trays.update, "X1", "test", [Slot("X1-CELL"), Slot("Y")])
    rig.write(orders.put_order, Order("X1"))
    found = {(each["kind"], each["name"]) for each in rig.items("/console/search?q=+x1")}
    assert found == {("tray", "X1"), ("order", "X1"), ("cell", "X1-CELL")}
    assert rig.items("/console/search?q=") == []


@pytest.mark.parametrize("kind", ["cell", "equipment"])
def test_a_timeline_is_paged_backwards_and_followed_forwards(rig, kind):
    def happen(txn, numbers):
        for number in numbers:
            cells.update(txn, "A", "test", bind_code=str(number))
            txn.emit("thing", "A", {"equipment": "A", "bind_code": str(number)})
            for _ in range(50):
                txn.emit("thing", "B", {"equipment": "B"})

    def read(query=""):
        page = rig.api("GET", f"/console/timeline?kind={kind}&name=A&{query}").json
        return page, [int(event["data"]["bind_code"]) for event in page["items"]]

    rig.write(happen, range(70))
    first, numbers = read()
    second, older = read(f"before={first['next']}")
    assert (numbers + older, second["next"]) == (list(range(69, -1, -1)), None)
    rig.write(happen, [70])
    assert read(f"after={first['head']}")[1] == [70]


def test_empty_trays_are_listed_only_on_request(rig):
    for number in range(52):
        rig.write(trays.update, f"T{number:02}", "test", [Slot("C", 2)] if number == 51 else [], capacity=4)
    assert [(each["barcode"], each["positions"]) for each in rig.items("/console/tray_list")] == [("T51", [2])]
    first = rig.api("GET", "/console/tray_list?empty=1").json
    assert len(first["items"] + rig.items(f"/console/tray_list?empty=1&after={first['next']}")) == 52


def test_orders_are_paged_and_those_in_progress_come_first(rig):
    for number in range(30):
        order = Order(f"PO-{number}", target_quantity=10, start_ms=number + 1)
        rig.write(orders.put_order, order, [Operation(order.id, "10", workplace="W")])
    rig.write(booking.book, Operation(Order("PO-0").id, "10").id, 4, "YIELD")
    first = rig.api("GET", "/console/order_list").json
    rest = rig.items(f"/console/order_list?after={first['next']}")
    assert [each["number"] for each in first["items"] + rest] == [f"PO-{number}" for number in range(29, -1, -1)]
    (active,) = first["active"]
    assert (active["number"], active["operations"][0]["good"], active["operations"][0]["target"]) == ("PO-0", 4, 10)
