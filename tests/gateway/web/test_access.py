import base64
import stat
import tomllib

import pytest

from tests.support.common import SECRET
from tests.support.rig import Exchange

CLIENTS = (
    '[[client]]\nid = "viewer"\nsecret = "a+b c"\n[[client]]\nid = "sap"\nsecret = "s"\nroles = ["ERP_DOWNLOAD"]\n'
)


def take(rig, login, form="grant_type=client_credentials"):
    headers = {"Authorization": "Basic " + base64.b64encode(login.encode()).decode()}
    return rig.api("POST", "/ffwebservices/oauth/token", form.encode(), headers)


def status(rig, token, method="GET", path="equipment"):
    return rig.api(method, path, headers={"Authorization": "Bearer " + token}).status


def test_scopes_and_roles_decide(make_rig):
    rig = make_rig(CLIENTS)
    viewer = take(rig, "viewer:a+b c", "grant_type=client_credentials&scope=read+write").json
    assert viewer["scope"] == "read" and status(rig, viewer["access_token"]) == 200
    assert status(rig, viewer["access_token"], "PUT", "cells/A") == 403
    assert status(rig, take(rig, "sap:s").json["access_token"]) == 403
    assert take(rig, "viewer:a%2Bb+c").status == 200
    assert take(rig, "viewer:a+b c", "grant_type=client_credentials&scope=write").json["error"] == "invalid_scope"


def test_a_token_survives_a_restart_but_not_its_time_or_a_new_secret(make_rig):
    rig = make_rig(CLIENTS)
    grant = take(rig, "viewer:a+b c").json
    token = grant["access_token"]
    rig.restart()
    assert [status(rig, each) for each in (token, token[:-2], "", "é", grant["refresh_token"])] == [200] + [401] * 4
    rig.runtime.wall_offset += 3601
    assert status(rig, token) == 401
    token = take(rig, "viewer:a+b c", "grant_type=refresh_token&refresh_token=" + grant["refresh_token"])
    assert status(rig, token.json["access_token"]) == 200
    rig.restart(CLIENTS.replace("a+b c", "new"))
    assert status(rig, token.json["access_token"]) == 401


def test_failed_logins_are_limited_without_locking_others_out(make_rig):
    rig = make_rig(CLIENTS)
    assert [take(rig, "viewer:guess").status for _ in range(11)] == [401] * 10 + [429]
    assert take(rig, f"ops:{SECRET}").status == 200
    rig.advance(61)
    assert take(rig, "viewer:a+b c").status == 200


def test_without_clients_an_admin_is_written_for_the_owner_alone(make_rig, monkeypatch):
    monkeypatch.setattr("tests.support.common.CLIENTS", "")
    rig = make_rig()
    path = rig.folder / "var/admin-credentials.toml"
    admin = tomllib.loads(path.read_text())
    rig.restart()
    form = f"grant_type=client_credentials&client_id={admin['id']}&client_secret={admin['secret']}".encode()
    assert Exchange(rig, "api").ask("POST", "/ffwebservices/oauth/token", form).answer.json["scope"] == "read write"
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


@pytest.mark.parametrize("code", ["A/B", "50%", "a b?", "櫃一", "%2F"])
def test_any_equipment_code_can_be_addressed(rig, code):
    rig.cabinet(code)
    assert rig.api("GET", "equipment/" + "".join(f"%{byte:02X}" for byte in code.encode())).json["code"] == code


def test_errors_have_one_shape_and_the_api_is_not_on_the_devices_port(rig):
    assert (
        rig.api("GET", "nothing").json.keys()
        == rig.api("DELETE", "events").json.keys()
        == {"message", "status", "code"}
    )
    assert rig.post("/api/v1/equipment", None, method="GET").status == 404


def test_lists_page_with_limit_and_after(rig):
    for name in "ABC":
        rig.cabinet(name).ask("STATUS", channel="1", state="Alarm")
    for route, key in (("equipment", "code"), ("alarms", "equipment")):
        first = rig.api("GET", route + "?limit=2").json
        rest = rig.api("GET", f"{route}?limit=2&after={first['next']}").json
        assert [each[key] for each in first["items"] + rest["items"]] == list("ABC") and "next" not in rest
