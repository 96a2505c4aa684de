"""Every route needs its token, its scope and its role. The routes come from the router, so a new one is covered."""

import re

import pytest

from plugins.bridge.settings import BRIDGE_BASE
from tests.support.common import SECRET
from tests.support.rig import Exchange, Rig

OPEN = {
    "POST /api/v1/token",
    "POST /ffwebservices/oauth/token",
    "GET /ffauth/oauth2.0/accessToken",
    "POST /ffauth/oauth2.0/accessToken",
    "GET /healthz",
    "GET /openapi.json",
    "GET /docs",
    "GET /docs/<name>",
    "GET /",
    "GET /console/static/<path:name>",
}
OTHER_BASES = ("/ffwebservices/api/v1/", "/ffwebservice/api/v2/", "//ffwebservices//api/v3/")
BOTH = ("read", "write")


def client(role):
    return f'[[client]]\nid = "{role}"\nsecret = "{SECRET}"\nscopes = ["read", "write"]\nroles = ["{role}"]\n'


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    """It has a client for each role that a route names, and one with a role that none does."""
    rig = Rig(tmp_path_factory.mktemp("access"))
    rig.roles = sorted({role for route in rig.gateway.api.routes for role in route.roles} | {"STRANGER"})
    rig.restart("".join(map(client, rig.roles)))
    yield rig
    rig.kill()


@pytest.fixture
def guarded(rig):
    routes = [route for route in rig.gateway.api.routes if route.roles]
    assert len(routes) > 200
    return routes


def ask(rig, route, token, method=None, base=BRIDGE_BASE):
    path = re.sub(r"<[^>]+>", "0", route.path).replace(BRIDGE_BASE, base)
    exchange = Exchange(rig, "api").ask(
        method or route.method, path, None, token and {"Authorization": "Bearer " + token}
    )
    answer = rig.until(lambda: exchange.answer)
    exchange.close()
    return answer


def refused(rig, route, token, status, cause, **options):
    commits, answer = rig.disk.commits, ask(rig, route, token, **options)
    assert answer.status == status and cause in answer.json["message"], (route.method, route.path, answer)
    assert rig.disk.commits == commits


def test_only_the_listed_routes_are_open(rig):
    assert {f"{route.method} {route.path}" for route in rig.gateway.api.routes if not route.roles} == OPEN


def test_only_a_search_may_be_posted_with_the_scope_to_read(guarded):
    for route in guarded:
        reads = route.method == "GET" or (route.method == "POST" and route.path.endswith("/search"))
        assert route.scope == ("read" if reads else "write"), route.path


def test_every_route_needs_a_token_under_each_of_its_names(rig, guarded):
    for number, route in enumerate(guarded):
        refused(rig, route, None, 401, "bearer token")
        if route.path.startswith(BRIDGE_BASE):
            refused(rig, route, None, 401, "bearer token", base=OTHER_BASES[number % len(OTHER_BASES)])
        if route.method == "GET":
            assert ask(rig, route, None, "HEAD").status == 401, route.path


def test_every_route_needs_a_token_that_is_genuine_and_current(rig, guarded):
    expired = rig.token()
    rig.runtime.wall_offset += 3601
    good = rig.token()
    altered = ("B" if good[0] == "A" else "A") + good[1:]
    for route in guarded:
        refused(rig, route, altered, 401, "not valid")
        refused(rig, route, expired, 401, "expired")


def test_every_route_needs_its_scope(rig, guarded):
    for route in guarded:
        others = [scope for scope in BOTH if scope != route.scope]
        refused(rig, route, rig.token(route.roles[0], others), 403, f"scope {route.scope}")


def test_every_route_admits_its_roles_and_no_other(rig, guarded):
    for route in guarded:
        for role in rig.roles:
            token = rig.token(role, [route.scope])
            if role not in route.roles:
                refused(rig, route, token, 403, "role")
            else:
                assert ask(rig, route, token).status not in (401, 403, 500), (role, route.method, route.path)


def test_the_devices_listener_serves_none_of_them(rig, guarded):
    for route in guarded:
        assert rig.post(re.sub(r"<[^>]+>", "0", route.path), None, method=route.method).status == 404, route.path
