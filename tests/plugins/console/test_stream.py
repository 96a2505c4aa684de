import json

from plugins.console.stream import MOST_TRAFFIC, MOST_VIEWERS, STALLED_S


def news(wire, kind):
    lines = [json.loads(line) for line in wire.take().splitlines() if line.startswith(b'{"type"')]
    return [each for each in lines if each["type"] == kind]


def test_the_stream_needs_a_token(rig):
    assert rig.api("GET", "/console/stream", headers={"Authorization": ""}).status == 401


def test_a_console_hears_the_status_and_what_changed(rig):
    wire = rig.ask_api("GET", "/console/stream")
    assert news(wire, "status")[0]["gateway_id"] == "edge-1"
    cabinet = rig.cabinet()
    rig.advance(0.3)
    assert "equipment" in news(wire, "changed")[0]["topics"]
    cabinet.ask("STATUS", channel="CH001", state="Running")
    rig.advance(0.3)
    assert "channel" in news(wire, "changed")[0]["topics"]
    rig.advance(2)
    assert news(wire, "changed") == []


def test_traffic_is_of_one_device_and_is_watched_only_while_somebody_looks(rig):
    wire = rig.ask_api("GET", "/console/stream?traffic=1&device=A&problems=1")
    for name in "AB":
        rig.cabinet(name).ask("STATUS", channel="none", state="Running")
    rig.advance(0.3)
    ((line,),) = (each["items"] for each in news(wire, "traffic"))
    assert (line["equipment"], line["note"].partition(":")[0]) == ("A", "refused")
    wire.close()
    assert rig.gateway.traffic.watchers == []


def test_nothing_piles_up_for_a_browser_that_does_not_read(rig):
    wire, cabinet = rig.ask_api("GET", "/console/stream?traffic=1"), rig.cabinet()
    wire.take()
    wire.producer.pauseProducing()
    cabinet.send(*(cabinet.message("STATUS", channel="CH001", state="Running", message=str(n)) for n in range(500)))
    rig.advance(5)
    assert wire.value() == b""
    wire.producer.resumeProducing()
    rig.advance(0.3)
    (caught_up,) = news(wire, "traffic")
    assert (len(caught_up["items"]), caught_up["skipped"]) == (MOST_TRAFFIC, 1002 - MOST_TRAFFIC)
    wire.producer.pauseProducing()
    rig.advance(STALLED_S + 1)
    assert wire.closed


def test_a_stream_ends_with_its_token(make_rig):
    rig = make_rig("[access]\ntoken_lifetime_s = 5")
    wire = rig.ask_api("GET", "/console/stream")
    rig.advance(4)
    assert not wire.closed
    rig.advance(2)
    assert wire.closed and wire.value().endswith(b"0\r\n\r\n")


def test_the_number_of_consoles_has_a_bound(rig):
    wires = [rig.ask_api("GET", "/console/stream") for _ in range(MOST_VIEWERS)]
    assert rig.api("GET", "/console/stream").status == 503
    wires[0].close()
    assert news(rig.ask_api("GET", "/console/stream"), "status")
    rig.stop()
    assert all(wire.closed for wire in wires)
