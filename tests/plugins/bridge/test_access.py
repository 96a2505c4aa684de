from base64 import b64encode
from urllib.parse import urlencode

import pytest

from tests.plugins.bridge.support import BASE, Bridge
from tests.support.common import SECRET
from tests.support.rig import Exchange

TOKEN, FORM = "/ffwebservices/oauth/token", {"client_id": "ops", "client_secret": SECRET}
BASIC = b64encode(f"ops:{SECRET}".encode()).decode()


def ask(rig, method, path, body=None, **headers):
    exchange = Exchange(rig, "api").ask(method, path, body, headers)
    return rig.until(lambda: exchange.answer)


def form(**fields):
    return urlencode({"grant_type": "client_credentials"} | fields)


@pytest.mark.parametrize(
    ("method", "path", "body", "header"),
    [
        ("POST", TOKEN, form(**FORM, scope="read"), ""),
        ("POST", "/ffwebservice/oauth/token", form(scope="read"), "Basic " + BASIC),
        ("POST", TOKEN, "grant_type=client_credentials&scope =read", "Basic" + BASIC),
        ("GET", "/ffauth/oauth2.0/accessToken?" + form(**FORM, scope="read"), "", ""),
    ],
)
def test_each_way_of_logging_in_gives_a_token_of_the_scope_asked_for(rig, method, path, body, header):
    token = ask(rig, method, path, body.encode(), Authorization=header).json
    assert set(token) == {"access_token", "token_type", "expires_in", "scope", "refresh_token"}
    bearer = "bearer " + token["access_token"]
    assert ask(rig, "GET", BASE + "workplaces", Authorization=bearer).status == 200
    assert ask(rig, "POST", BASE + "operations/search", {}, Authorization=bearer).status == 200
    assert ask(rig, "POST", BASE + "materials", {"number": "A"}, Authorization=bearer).status == 403


def test_a_token_outlives_a_restart_but_not_its_time(make_rig):
    rig = make_rig("[access]\ntoken_lifetime_s = 20")
    token = ask(rig, "POST", TOKEN, form(**FORM).encode()).json
    rig.restart()
    assert ask(rig, "GET", BASE, Authorization="Bearer " + token["access_token"]).status == 200
    rig.advance(20)
    for stale in ("Bearer " + token["access_token"], "Bearer " + token["refresh_token"], ""):
        assert ask(rig, "GET", BASE, Authorization=stale).status == 401
    renewal = form(**FORM, grant_type="refresh_token", refresh_token=token["refresh_token"])
    renewed = ask(rig, "POST", TOKEN, renewal.encode()).json
    assert ask(rig, "GET", BASE, Authorization="Bearer " + renewed["access_token"]).status == 200


def test_failed_logins_are_limited_across_both_routes(rig):
    wrong = form(client_id="ops", client_secret="wrong")
    statuses = [ask(rig, "GET", "/ffauth/oauth2.0/accessToken?" + wrong).status for _ in range(10)]
    assert statuses == [401] * 10 and ask(rig, "POST", TOKEN, wrong.encode()).status == 429
    rig.advance(60)
    assert ask(rig, "POST", TOKEN, form(**FORM).encode()).status == 200


def test_admin_sees_no_staff_and_the_minimal_role_sees_no_names(bridge, route):
    terminal, personnel = Bridge(bridge.rig, "terminal"), Bridge(bridge.rig, "personnel")
    (full,), (minimal,) = personnel.list("staffMembers"), terminal.list("staffMembers")
    assert (full["firstName"], full["identificationNumber"]) == ("Mei", "CARD1")
    assert set(minimal) == {"id", "staffNumber", "erpContextId"}
    for method, path in [("GET", ""), ("GET", "/" + full["id"]), ("POST", "/search"), ("DELETE", "/" + full["id"])]:
        assert bridge.ask(method, "staffMembers" + path).status == 403
    assert bridge.get("?embed=staffMembers")["_embedded"] == {}
    assert terminal.ask("GET", "staffMembers?lastName=Lin").status == 403
    assert terminal.ask("PUT", "staffMembers/" + full["id"], {}).status == 403
    assert personnel.ask("GET", "workplaces").status == 403
