"""MQTT 5 against Mosquitto. tests/plugins/mqtt has a broker that speaks 3.1.1 alone."""

import json
import re
from pathlib import Path

from system_tests.servers import Mosquitto, drain, inspect
from tests.support.broker import Subscriber
from tests.support.common import destination
from tests.support.process import wait_until

PAGE = Path(__file__).parents[1] / "docs/mqtt.md"


def test_what_the_broker_denies_drops_or_hangs_up_on_is_a_dead_letter_and_the_rest_go_on(start, tmp_path):
    (tmp_path / "acl").write_text("topic deny +/DENIED\ntopic readwrite #\n")
    rules = f"acl_file {tmp_path / 'acl'}\nmessage_size_limit 1500\nmax_packet_size 3000\nmax_inflight_messages 3"
    with Mosquitto(tmp_path, rules) as broker, Subscriber(broker.port) as subscriber:
        common = {"kind": "mqtt", "types": ["inspection.recorded"]}
        gateway = start(
            destination("new", broker.url + "/new/{subject}", **common)
            + destination("old", broker.url + "/old/{subject}", version="3.1.1", **common)
        )
        for name in ("new", "old"):
            gateway.api("POST", f"destinations/{name}/pause")
        for serial, size in {"A": 1, "DENIED": 1, "B": 1, "LARGE": 1500, "HUGE": 3000, "C\ufdd0D": 1, "E": 1}.items():
            inspect(gateway, serial, "x" * size)
        for name in ("new", "old"):
            gateway.api("POST", f"destinations/{name}/resume")
        new, old = drain(gateway, "new"), drain(gateway, "old")
        assert list(new) == ["DENIED", "LARGE", "HUGE"] and list(old) == ["HUGE"]
        assert new["DENIED"].endswith("Not authorized") and new["LARGE"].startswith("the broker refused the message")
        assert new["HUGE"].endswith("over the broker's limit of 3000") and "hangs up each time" in old["HUGE"]
        topics = {f"{name}/{serial}" for name in ("new", "old") for serial in ("A", "B", "C%EF%B7%90D", "E")}
        wait_until(lambda: {each.topic for each in subscriber.messages} == topics)


def test_the_documented_namespace_has_retained_states_and_tells_when_the_gateway_is_gone(start, tmp_path):
    def retained():
        with Subscriber(broker.port, "acme/#") as late:
            inspect(gateway, "MARK")
            wait_until(lambda: any(each.topic.endswith("inspection.recorded") for each in late.messages))
            return {each.topic: json.loads(each.payload) for each in late.messages if each.retain}

    def statuses():
        return [json.loads(each.payload)["online"] for each in watcher.messages if each.topic.endswith("/status")]

    example = re.search(r"## A unified namespace.*?```toml\n(.*?)```", PAGE.read_text(), re.DOTALL)[1]
    with Mosquitto(tmp_path) as broker:
        place = '[[equipment]]\ncode = "AOI-1"\nworkplace = "WELD"\n'
        gateway = start(place + example.replace("mqtt://broker.plant.example", broker.url))
        inspect(gateway, "A")
        drain(gateway, "uns")
        states = retained()
        assert states.pop("acme/suzhou/gateways/edge-1/status") == {"online": True}
        assert states["acme/suzhou/L3/WELD/AOI-1/equipment.link"]["online"] is True and len(states) == 1

        broker.kill()
        with Subscriber(broker.start().port, "acme/#") as watcher:
            wait_until(lambda: statuses() == [True])  # it comes back with nothing to send
            gateway.kill()
            wait_until(lambda: statuses() == [True, False])
            gateway.start()
            wait_until(lambda: statuses() == [True, False, True])
            gateway.child.terminate()
            wait_until(lambda: statuses() == [True, False, True, False])
