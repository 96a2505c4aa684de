"""On the fake clock, with a stand-in for the HTTP client. test_callbacks_live.py has the real transports."""

import json
from itertools import pairwise

import pytest

from gateway.delivery.http_client import HttpClient
from gateway.delivery.http_reply import HttpReply
from gateway.delivery.worker import DeliveryWorker
from gateway.plant.production.workplaces import workplace_id
from gateway.plant.staff import logins
from plugins.bridge.callbacks.notices import NOTICE_TYPES
from tests.plugins.bridge.support import CLIENTS, Bridge, furnish, report

URL = "http://127.0.0.1:9/hook"


class Far:
    def __init__(self):
        self.status, self.tries, self.notices = 200, [], []

    def numbers(self):
        return [notice["data"]["n"] for notice in self.notices]

    def gaps(self):
        return [round(after - before, 3) for before, after in pairwise(self.tries)]


@pytest.fixture(autouse=True)
def far(monkeypatch):
    far = Far()

    async def post(client, url, body, headers, timeout_s):
        far.tries.append(client._runtime.monotonic())
        far.notices += [json.loads(body)["properties"]] if far.status == 200 else []
        return HttpReply(far.status, {"retry-after": "500"}, b"")

    monkeypatch.setattr(HttpClient, "post", post)
    return far


def register(bridge, attempts=None, unconfirmed=None, **fields):
    bounds = {"maxRedeliveryAttempts": attempts, "maxUnconfirmedMessages": unconfirmed}
    return bridge.create("callbacks", **{"eventType": "EXTERNAL", "url": URL} | bounds | fields)["id"]


def post(bridge, *numbers, **fields):
    for n in numbers:
        bridge.ok("POST", "events", {"eventType": "EXTERNAL", "data": {"n": n}} | fields)


def dead(bridge, callback):
    letters = bridge.rig.items(f"destinations/callback-{callback}/dead-letters")
    return [letter["event"]["data"]["data"]["n"] for letter in letters]


@pytest.mark.parametrize("status", [500, 400])
def test_a_failure_is_retried_every_10_s_up_to_the_bound_and_then_kept(bridge, far, status):
    far.status, callback = status, register(bridge, 3, 50)
    post(bridge, 1)
    bridge.rig.advance(60)
    assert far.gaps() == [10, 10, 10] and dead(bridge, callback) == [1]
    far.status = 200
    bridge.rig.api("POST", f"destinations/callback-{callback}/dead-letters/replay")
    assert far.numbers() == [1]


def test_no_redelivery_means_one_attempt(bridge, far):
    far.status, callback = 500, register(bridge, 0, 50)
    post(bridge, 1, 2)
    bridge.rig.advance(30)
    assert len(far.tries) == 2 and dead(bridge, callback) == [1, 2]


def test_the_oldest_give_way_past_the_unconfirmed_bound(bridge, far):
    far.status, callback = 500, register(bridge, 100, 3)
    post(bridge, *range(5))
    bridge.rig.advance(5)
    assert dead(bridge, callback) == [0, 1]
    far.status = 200
    bridge.rig.advance(10)
    assert far.numbers() == [2, 3, 4]


def test_a_burst_to_a_healthy_receiver_is_not_bounded(bridge, far):
    register(bridge, 100, 2, eventType="WORKPLACE_CREATED")
    bridge.rig.write(lambda txn: [report(txn, f"M{n}", "Down") for n in range(9)])
    assert len(far.notices) == 9


@pytest.mark.parametrize(
    ("jitter", "gaps"),
    [(min, [0.2, 0.3, 0.6, 1.2, 2.4, 4.8, 7.5, 7.5, 7.5]), (max, [0.2, 0.4, 0.8, 1.6, 3.2, 6.4, 10, 10, 10])],
    ids=["shortest", "longest"],
)
def test_without_that_bound_retries_back_off_from_200_ms_to_10_s_and_still_end(bridge, far, monkeypatch, jitter, gaps):
    monkeypatch.setattr("random.uniform", jitter)
    far.status, callback = 500, register(bridge, 9, 0)
    post(bridge, 1)
    bridge.rig.advance(70)
    assert far.gaps() == gaps and dead(bridge, callback) == [1]


def test_with_both_at_0_it_is_for_ever_and_in_order_through_a_restart(bridge, far):
    far.status, callback = 400, register(bridge, 0, 0)
    post(bridge, *range(5))
    bridge.rig.advance(1100)
    assert len(far.tries) > 101 and max(far.gaps()) <= 10
    bridge.rig.restart()
    post(bridge, 5)
    waiting = bridge.get("callbacks/" + callback)["properties"]
    assert (waiting["unconfirmedMessages"], waiting["lastError"], waiting["lastSuccessfulDate"]) == (
        6,
        "HTTP 400",
        None,
    )
    far.status = 200
    bridge.rig.advance(10)
    assert far.numbers() == list(range(6)) and dead(bridge, callback) == []
    done = bridge.get("callbacks/" + callback)["properties"]
    assert done["creationDate"] < done["lastTriggeredDate"] < done["lastSuccessfulDate"]


def test_deleting_a_callback_deletes_its_queue_and_its_successor_inherits_nothing(bridge, far):
    far.status, callback = 500, register(bridge, 100, 1)
    post(bridge, 1, 2)
    bridge.rig.advance(2)
    assert bridge.ask("DELETE", "callbacks/" + callback).status == 204
    assert bridge.rig.items("destinations") == []
    far.status = 200
    register(bridge)
    bridge.rig.restart()
    post(bridge, 3)
    bridge.rig.advance(30)
    assert far.numbers() == [3] and len(bridge.rig.items("destinations")) == 1


def test_dead_letters_and_callbacks_have_bounds(make_rig, far):
    bridge = Bridge(make_rig("[bridge]\ncallback_dead_letters = 2\nmax_callbacks = 1"))
    far.status, callback = 500, register(bridge, 0, 9)
    post(bridge, *range(4))
    assert dead(bridge, callback) == [2, 3]
    assert "max_callbacks" in bridge.refusal("POST", "callbacks", {"eventType": "EXTERNAL", "url": URL})[1]


def test_an_operator_who_removes_the_destination_removes_the_callback(bridge):
    assert bridge.rig.api("DELETE", "destinations/callback-" + register(bridge)).status == 200
    assert bridge.list("callbacks") == []


def test_name_and_object_filters(bridge, far):
    register(bridge, eventName="TICK", objectFilter=[{"name": "id", "value": "ab"}, {"name": "ID", "value": "CD"}])
    for n, (name, about) in enumerate([("TICK", "AB"), ("TOCK", "AB"), ("TICK", "EF"), ("TICK", ""), ("TICK", "CD")]):
        post(bridge, n, eventName=name, objectId=about, objectType="TOOL", timestamp="2019-03-01T07:24:37.756Z")
    assert far.numbers() == [0, 4]
    assert (far.notices[0]["timestamp"], far.notices[0]["objectType"]) == ("2019-03-01T07:24:37.756Z", "TOOL")


def test_a_client_sees_only_its_own_callbacks(bridge):
    other = Bridge(bridge.rig, "listener")
    own, foreign = register(bridge, url="http://user:word@127.0.0.1:9/hook"), register(other)
    assert (bridge.list("callbacks/", "url"), other.list("callbacks", "id")) == ([URL], [foreign])
    assert other.ask("GET", "callbacks/" + own).status == other.ask("DELETE", "callbacks/" + own).status == 404


def test_settings_that_no_longer_allow_a_callback_hold_it_back(bridge, far):
    register(Bridge(bridge.rig, "listener"))
    for toml, cause in [
        ("", "no longer"),
        (CLIENTS + '[bridge]\ncallback_targets = ["127.0.0.2"]', "callback_targets"),
    ]:
        bridge.rig.restart(toml)
        post(bridge, 1)
        assert cause in bridge.rig.items("destinations")[0]["last_error"] and far.tries == []
    assert bridge.ask("POST", "callbacks", {"eventType": "EXTERNAL", "url": URL}).status == 400


def test_bad_registrations_and_events_name_the_field(bridge):
    faults = {
        "eventType": "NOON",
        "url": "",
        "maxRedeliveryAttempts": -1,
        "objectFilter": [{"name": "a", "value": "b"}],
    }
    for name, value in faults.items():
        status, message = bridge.refusal("POST", "callbacks", {"eventType": "EXTERNAL", "url": URL, name: value})
        assert status == 400 and message.startswith(name)
    for name, value in {"eventType": "INTERNAL", "objectType": "CAR", "timestamp": "noon", "data": 1}.items():
        status, message = bridge.refusal("POST", "events", {"eventType": "EXTERNAL", name: value})
        assert status == 400 and message.startswith(name)


def test_the_plant_causes_every_type_of_event(bridge, far):
    bridge, types = Bridge(bridge.rig, "all"), {source.event_type for source in NOTICE_TYPES}
    for event_type in types:
        register(bridge, eventType=event_type)
    aging, _ = bridge.rig.write(furnish)
    bridge.rig.write(logins.log_in, "OVEN-1", "E1")
    bridge.ok("POST", f"operations/{aging.id}/SETUP")
    bridge.create("tools/assemblyOrders")
    bridge.create("documents", folderId=bridge.create("documents/folder", name="a")["id"])
    post(bridge, 1)
    for collection in ("operations", "productionOrders", "staffMembers", "tools", "documents"):
        path = f"{collection}/{bridge.list(collection, 'id')[0]}"
        bridge.ok("PUT", path, {"description": "new", "firstName": "An"})
        bridge.ok("DELETE", path)
    heard = {notice["eventType"]: notice for notice in reversed(far.notices)}
    assert set(heard) == types - {"WORKPLACE_DELETED"} and "Mei" not in json.dumps(far.notices)
    phase, state = heard["OPERATION_PHASE_CHANGED"], heard["WORKPLACE_OPERATING_STATE_CHANGED"]
    assert (phase["objectId"], phase["eventName"]) == (aging.id, "Operation 10 has changed phase")
    assert phase["data"]["currentOperationPhase"] == phase["data"]["currentOperationPhaseId"] == "SETUP"
    assert phase["data"]["previousOperationPhase"] == phase["data"]["previousOperationPhaseId"] == "RELEASED"
    assert (state["objectId"], state["data"]["currentOperatingState"]["code"]) == (workplace_id("AGING"), "000")
    assert (state["data"]["previousWorkplaceStateId"], state["data"]["currentWorkplaceStateId"]) == (
        "DOWNTIME",
        "PRODUCTION",
    )


def test_a_channels_message_neither_runs_a_callbacks_code_nor_wakes_its_lane(bridge, monkeypatch):
    for source in NOTICE_TYPES:
        register(bridge, eventType=source.event_type)
    woken = []
    monkeypatch.setattr(DeliveryWorker, "wake", lambda worker: woken.append(worker))
    bridge.rig.write(lambda txn: txn.emit("channel.state", "TPT-001", {"equipment": "TPT-001", "channel": 1}))
    assert woken == [] and "bridge" not in repr(bridge.rig.store.reactions["channel.state"])


@pytest.mark.parametrize(
    ("name", "by_object", "heard"),
    [
        ("Operation 100 has changed phase", True, True),
        ("OPERATION_PHASE_CHANGED", False, True),
        ("other", False, False),
    ],
)
def test_the_name_of_a_built_in_event_is_a_label_beside_an_object_filter(bridge, far, route, name, by_object, heard):
    objects = [{"name": "id", "value": route[0].id}] if by_object else []
    register(bridge, eventType="OPERATION_PHASE_CHANGED", eventName=name, objectFilter=objects)
    bridge.ok("POST", f"operations/{route[0].id}/SETUP")
    bridge.rig.advance(1)
    assert [notice["eventName"] for notice in far.notices] == [name] * heard


def test_an_erp_callback_hears_of_phases_and_of_quantities_that_add_up(bridge, far, route):
    register(bridge, eventType="ERP")
    path = f"operations/{route[0].id}"
    booked = bridge.create(path + "/qualityDetails", quantity=5, qualityDetailId="SCRAP")
    bridge.ok("PUT", f"{path}/recordedOutputQuantities/{booked['id']}", {"quantity": 4})
    started, *bookings = [notice["data"] for notice in far.notices]
    assert started["currentOperationPhaseId"] == "PROCESSING"
    amounts = [(each["quantity"], each["absoluteQuantity"], each["correctsId"]) for each in bookings]
    assert amounts == [(5, 5, None), (-5, 0, booked["id"]), (4, 4, None)]
    assert {each["qualityDetailId"] for each in bookings} == {booked["qualityDetailId"]}
