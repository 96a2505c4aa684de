import pytest

from gateway.plugin import Plugin
from plugins.bridge.settings import BRIDGE_BASE

BASES = [f"/{root}/api/v{n}/" for root in ("ffwebservices", "ffwebservice") for n in (1, 2, 3)]


@pytest.fixture
def rig(make_rig):
    def setup(gateway):
        gateway.api.route("POST", BRIDGE_BASE + "sizes/<name>", documents=True)(lambda c, name: [name, len(c.body)])

    return make_rig("[limits]\nrequest_bytes = 100", extra_plugins=[Plugin(setup)])


def test_a_route_and_its_body_limit_hold_under_every_base(rig):
    for base in BASES:
        assert rig.api("POST", base + "sizes/a%2Fb/", b"x" * 500).json == ["a/b", 500]


def test_other_versions_are_not_served(rig):
    assert {rig.api("POST", f"/ffwebservices/api/{version}/sizes/a").status for version in ("v4", "v33")} == {404}


def test_swagger_ui_is_also_where_force_has_it(rig):
    assert (
        rig.api("GET", "/ffwebservices/docs/index.html", headers={"Authorization": ""}).body
        == rig.api("GET", "/docs").body
    )
