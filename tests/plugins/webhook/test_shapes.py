"""A receiver's own shape: `body`, `batch`, `success_when`, and the preview of them."""

import json

import pytest
from cloudevents.core.bindings.http import HTTPMessage, from_http_event
from pytest_twisted import ensureDeferred
from standardwebhooks import Webhook

from gateway.plugin import SetupError
from tests.support.common import HOST, destination
from tests.support.live import eventually

BODY = '{"sn": subject, "volts": $number(data.v)}'
LOGIN_PAGE = b"<html><input type=password></html>"


def mes(url=f"http://{HOST}:9/in?key=hidden", **settings):
    return destination("mes", url, types=["test.*"], **settings)


def emit(txn, volts):
    for serial, value in volts.items():
        txn.emit("test.measured", serial, {"v": value})


async def deliver(live, **volts):
    """Return the reasons of the dead letters, by serial."""
    await live.gateway.write(emit, volts)
    await eventually(lambda: not live.gateway.destinations.status("mes")["backlog"])
    return {each["event"]["subject"]: each["reason"] for each in await live.items("destinations/mes/dead-letters")}


@ensureDeferred
async def test_the_official_libraries_read_and_verify_a_single_event(make_live, receiver):
    secret = "whsec_MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3"
    await deliver(make_live(mes(receiver.url, batch=False, webhook_secret=secret)), A="過", B=2)
    events = [from_http_event(HTTPMessage(heard.headers, heard.body)) for heard in receiver.heard]
    assert [(each.get_subject(), each.get_data()) for each in events] == [("A", {"v": "過"}), ("B", {"v": 2})]
    assert [Webhook(secret).verify(heard.body, heard.headers)["subject"] for heard in receiver.heard] == ["A", "B"]


@ensureDeferred
async def test_a_body_makes_each_item_and_an_event_that_it_fails_on_is_a_dead_letter(make_live, receiver):
    live = make_live(mes(receiver.url, body=BODY, method="PUT"))
    letters = await deliver(live, **{'A"1': "3.7", "B": "open", "C": 4})
    assert [item for heard in receiver.heard for item in heard.json] == [
        {"sn": 'A"1', "volts": 3.7},
        {"sn": "C", "volts": 4},
    ]
    assert list(letters) == ["B"] and letters["B"].startswith("body: ")
    assert (receiver.heard[0].request.method, receiver.heard[0].headers["content-type"]) == (b"PUT", "application/json")


@ensureDeferred
async def test_success_when_decides_but_a_login_page_is_an_outage(make_live, receiver):
    def answer(heard):
        return 200, LOGIN_PAGE if len(receiver.heard) < 5 else {"code": 500 if heard.json["sn"] == "A" else 1}

    receiver.answer = answer
    live = make_live(mes(receiver.url, body=BODY, batch=False, success_when="status = 200 and body.code = 500"))
    letters = await deliver(live, A=1, B=2)
    assert letters == {"B": 'HTTP 200 {"code": 1} (success_when is not true)'}


@ensureDeferred
async def test_a_token_is_renewed_after_a_401_inside_a_200(make_live, make_receiver, receiver):
    issuer = make_receiver()
    issuer.answer = lambda heard: (200, {"access_token": f"t{len(issuer.heard)}"})
    receiver.answer = lambda heard: (200, {"code": 401 if heard.headers["authorization"] == "Bearer t1" else 0})
    login = {"token_url": issuer.url, "client_id": "gw", "client_secret": "s", "audience": "mes"}
    live = make_live(mes(receiver.url, **login) + 'headers = { "content-TYPE" = "text/json" }')
    assert await deliver(live, A=1) == {}
    assert [heard.headers["content-type"] for heard in receiver.heard] == ["text/json"] * 2
    assert b"audience=mes" in issuer.heard[0].body


def test_a_preview_shows_each_outcome_and_tries_other_expressions(make_rig):
    rig = make_rig(mes(body=BODY, batch=False, when='subject != "C"'))
    rig.api("POST", "destinations/mes/pause")
    rig.write(emit, {"A": "3.7", "B": "open", "C": 4})
    skipped, failed, sent = rig.items("destinations/mes/preview")
    assert (skipped["outcome"], failed["outcome"], failed["reason"][:5]) == ("skip", "fail", "body:")
    assert (sent["to"], json.loads(sent["body"])) == (f"POST http://{HOST}:9/in", {"sn": "A", "volts": 3.7})
    trial = rig.api("POST", "destinations/mes/preview?limit=2", {"when": "", "body": "subject"}).json
    assert [each["body"] for each in trial["items"]] == ['"C"', '"B"']
    assert "body: not a valid" in rig.api("POST", "destinations/mes/preview", {"body": "{"}).body.decode()
    assert rig.items("destinations/mes/attempts") == [] and rig.clock.tcpClients == []


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"body": '{"a": }'}, "body: not a valid JSONata"),
        ({"success_when": "status ="}, "success_when: not a valid JSONata"),
        ({"method": "GET"}, "method: "),
        ({"webhook_secret": "plain words"}, "webhook_secret is not whsec_"),
        ({"webhook_secret": "whsec_AAAA", "hmac_secret": "a"}, "keep one"),
        ({"proxy": "http://me:hid/den@proxy:3128"}, "proxy is not valid; write"),
        ({"key_file": "edge.key"}, "without cert_file"),
        ({"audience": "mes"}, "set token_url"),
    ],
)
def test_a_wrong_setting_is_named_at_the_start(make_rig, settings, complaint):
    with pytest.raises(SetupError, match=complaint) as error:
        make_rig(mes(**settings))
    assert "hid" not in str(error.value)
