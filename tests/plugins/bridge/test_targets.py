"""The rules are plain functions, and nothing here connects."""

from types import SimpleNamespace

import pytest

from gateway.base.errors import BadInput
from plugins.bridge.callbacks.sender import GuardedReactor
from plugins.bridge.callbacks.targets import check_target

LINK_LOCAL = (
    "169.254.1.1",
    "169.254.1.1.",
    "169.254.257",
    "2851995905",
    "0xA9FE0101",
    "0251.0376.1.1",
    "１６９.254.1.1",
)
LINK_LOCAL_V6 = ("[fe80::1]", "[fe80::1%25eth0]", "[::ffff:169.254.1.1]", "[64:ff9b::a9fe:101]")


@pytest.mark.parametrize("host", [*LINK_LOCAL, *LINK_LOCAL_V6, "mes.example@169.254.1.1"])
def test_a_link_local_target_is_refused_however_it_is_written(host):
    for url in (f"http://{host}/hook", f"mqtt://{host}:1883/external/a"):
        with pytest.raises(BadInput, match="link-local"):
            check_target(url, ["0.0.0.0/0", "::/0", "*"])


@pytest.mark.parametrize(
    "url",
    [
        *("", "mes.example/hook", "ftp://mes.example/", "http:///hook", "http://mes.example:99999/", "http://[::1/"),
        *("http://mes.example/a b", "http://0.0.0.0/", "http://224.0.0.1/", "http://%31.example/", "http://a:0/"),
        *(f"mqtt://mes.example/{topic}" for topic in ("", "a/external", "externals", "external/+", "external/#")),
    ],
)
def test_a_url_that_cannot_be_a_target_is_refused(url):
    with pytest.raises(BadInput, match="url"):
        check_target(url)


def test_a_setting_narrows_the_targets():
    allowed = ["10.1.0.0/16", "192.168.0.9", "*.Plant.example"]
    for url in ("http://10.1.2.3:80/a?b=1", "https://MES.plant.example/", "mqtts://u:p@192.168.0.9/external/a/b"):
        check_target(url, allowed)
    for host in ("10.2.0.1", "plant.example", "10.1.0.1.other.example", "a.plant.example@other.example"):
        check_target(f"http://{host}/")
        with pytest.raises(BadInput, match="callback_targets"):
            check_target(f"http://{host}/", allowed)


def test_the_address_that_a_name_resolved_to_is_checked_too():
    reactor = GuardedReactor(SimpleNamespace(connectTCP=lambda host, port: (host, port)))
    assert reactor.connectTCP("127.0.0.1", 80) == ("127.0.0.1", 80)
    with pytest.raises(BadInput, match="link-local"):
        reactor.connectTCP("169.254.1.1", 80)
