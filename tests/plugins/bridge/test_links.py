import re

import pytest

from gateway.plant.production import booking, booking_reasons
from tests.plugins.bridge.support import BASE, CLIENTS, ROLES, Bridge, furnish

SETTING = '[[bridge.customer_setting]]\ntopic = "hall"\nvalue = "3"\n'


@pytest.fixture
def rig(make_rig):
    rig = make_rig(CLIENTS + SETTING)
    bridge, (aging, _) = Bridge(rig, "all"), rig.write(furnish)
    bridge.ok("POST", f"operations/{aging.id}/PROCESSING")
    rig.write(booking.book, aging.id, 3, "YIELD")
    bridge.create("tools/assemblyOrders", operationId=aging.id)
    folder = bridge.create("documents/folder", name="Plans", workplaceId=bridge.list("workplaces", "id")[0])
    bridge.create("documents", folderId=folder["id"], name="a.nc", content="G0")
    bridge.create("callbacks", eventType="EXTERNAL", url="http://127.0.0.1:9/hook")
    rig.advance(5)
    return rig


def links_in(value):
    if isinstance(value, dict):
        yield from value.get("_links", {}).values()
    for each in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from links_in(each)


def walk(bridge, *further):
    """GET all that can be reached, and return the method and URL of every link."""
    waiting, seen = ["http://gateway.test" + BASE, *further], set()
    while waiting:
        answer = bridge.ask("GET", url := waiting.pop())
        assert answer.status == 200, (url, answer.body)
        for link in links_in(answer.json) if "json" in answer.headers["content-type"] else ():
            assert set(link) == {"method", "embeddable", "href"}
            if (link["method"], link["href"]) not in seen:
                seen.add((link["method"], link["href"]))
                waiting += [link["href"]] if link["method"] == "GET" else []
    return {(method, url.removeprefix("http://gateway.test").partition("?")[0]) for method, url in seen}


def matches(route, link):
    return route.method == link[0] and re.fullmatch(re.sub(r"<\w+>", "[^/]+", route.path), link[1].rstrip("/"))


def test_every_link_leads_somewhere_and_every_resource_is_linked(rig):
    bridge = Bridge(rig, "all")
    book = bridge.get("operations?isInProgress=true")["_embedded"]["operations"][0]["_links"]["bookQuantity"]
    booked = bridge.ask("POST", book["href"], {"quantity": 1, "qualityDetailId": booking_reasons.detail_id("SCRAP")})
    links = walk(bridge, booked.headers["location"])
    routes = [route for route in rig.gateway.api.routes if route.path.startswith(BASE.rstrip("/"))]
    assert [link for link in links if not any(matches(route, link) for route in routes)] == []
    unlinked = "erpData/.*<|/fileRepository/|/assignedWorkplaces|/workplace/"  # schemas, and other spellings
    own = [each for each in routes if each.method == "GET" and not re.search(unlinked, each.path)]
    assert [route.path for route in own if not any(matches(route, link) for link in links)] == []


@pytest.mark.parametrize("client", sorted(set(ROLES) - {"all"}))
def test_a_narrow_role_is_offered_only_what_it_may_read(rig, client):
    links = walk(Bridge(rig, client))
    assert len(links) > 2 and not any("workplaces" in path for _, path in links)


def test_every_embeddable_link_can_be_embedded(rig):
    bridge = Bridge(rig, "all")
    for path in ("", "workplaces", "operations", "productionOrders", "devices", "documents", "staffMembers", "tools"):
        plain = bridge.get(path)
        resource = plain["_embedded"][path][0] if path else plain
        names = {name for name, link in resource["_links"].items() if link["embeddable"]}
        full = bridge.get(f"{path}?embed={','.join(names)},")
        assert set((full["_embedded"][path][0] if path else full)["_embedded"]) == names


def test_links_keep_the_base_that_the_client_used(rig):
    links = rig.api("GET", "/ffwebservice/api/v1/").json["_links"]
    assert links["workplaces"]["href"] == "http://gateway.test/ffwebservice/api/v1/workplaces"
    assert "staffMembers" not in links


def test_links_use_the_public_url(make_rig):
    page = Bridge(make_rig('[bridge]\npublic_url = "https://mes.example/edge/"')).get("devices")
    assert page["_links"]["first"]["href"] == f"https://mes.example/edge{BASE}devices?limit=100&offset=0"
