"""Each limit, at its default, just under and far over: against the real process, with its memory capped.

Far over is also far over the cap, so a gateway that kept what it was sent would not survive.
"""

import contextlib
import json
import select
import socket

import pytest

from gateway.config.settings import Limits
from gateway.net.descriptors import raise_descriptor_limit
from plugins.bridge.settings import BRIDGE_BASE
from plugins.tpt.framing import frame
from tests.soak.forms import patient, report, size
from tests.soak.gauges import MIB, assert_unshaken, cap_memory, descriptors, heap_mb, status
from tests.support import aii, erp, machines
from tests.support.common import HOST, encode, tpt_message
from tests.support.process import Process, SocketCabinet, wait_until
from tests.support.rig import Exchange, Wire

DEFAULT = Limits()
CAP_MB = 512
INSPECTION = "/api/ReceiveDetectiontInfo/ReceiveInspectionInfo"
pytestmark = patient


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    process = Process(tmp_path_factory.mktemp("sizes"))
    try:
        cap_memory(process.start(), CAP_MB)
        yield process
    finally:
        process.kill()


@pytest.fixture
def process(running):
    yield running
    assert_unshaken(running)


def by_tpt(process, code, spoil):
    with contextlib.closing(SocketCabinet(process.ports["tpt"], "TPT-1")) as cabinet:
        message = tpt_message("REPORT", "TPT-1", channel="1", record_path="a") | ({"msg_id": code} if code else {})
        cabinet.socket.sendall(frame(spoil(encode(message)), "prefix"))
        reply = cabinet.receive()
    return "" if reply["ack"] == "OK" else reply["message"]


def by_oven(process, code, spoil):
    body = spoil(encode(machines.request(code or "OVEN-1", StatusCode="Running")))
    reply = process.post(machines.BASE + "EqptStatus", body).json
    return "" if reply["Success"] else reply["MOMMessage"]


def by_camera(process, code, spoil):
    body = spoil(encode({"device_code": "AOI-1", "out_barcode": code or "C1", "detection_result": True}))
    reply = process.post(INSPECTION, body).json
    return "" if reply["tag"] else reply["message"]


def by_placer(process, code, spoil):
    body = spoil(encode(aii.message(productSn=aii.product(code or "P1"), processData={})))
    reply = process.post("/aii/processDataReport", body, aii.headers()).json
    return "" if reply["replyCode"] == "00000000" else reply["replyMessage"]


def by_operator(process, code, spoil):
    """This route refuses unknown fields, and passes over those that a GET shows."""
    answer = process.api("PUT", "cells/C2", spoil(encode({"bind_code": code or "B"})).replace(b'"more"', b'"tray"'))
    return "" if answer.status < 300 else answer.json["message"]


OVER_HTTP = [by_oven, by_camera, by_placer, by_operator]


def with_field(value):
    return lambda body: body[:-1] + b',"more":' + value + b"}"


def grown_to(length):
    return lambda body: with_field(b'"%s"' % (b"x" * (length - len(body) - 10)))(body)


def pour(process, listener, start, piece):
    """Send until there is an answer, and return that. It has to come long before the cap is reached."""
    with socket.create_connection((HOST, process.ports[listener]), timeout=60) as peer:
        peer.sendall(start)
        sent, poller = 0, select.poll()  # select() takes no descriptor above 1023
        poller.register(peer, select.POLLIN | select.POLLOUT)
        while poller.poll(60_000)[0][1] == select.POLLOUT:
            try:
                sent += peer.send(piece[sent % len(piece) :])
            except ConnectionError:  # the answer and the close came between the poll and the send
                break
            assert sent < 128 * MIB
        return peer.recv(65536).decode()


def test_a_frame(process):
    assert by_tpt(process, "", grown_to(DEFAULT.frame_bytes)) == ""
    for start in (b"%08d{" % (DEFAULT.frame_bytes + 1), b"99999999{", b'{"type":"', b"\xff\xfe{\0"):
        assert "limits.frame_bytes" in pour(process, "tpt", start, b"x" * 65536)


@pytest.mark.parametrize("send", OVER_HTTP)
def test_a_request_just_under(process, send):
    assert send(process, "", grown_to(DEFAULT.request_bytes)) == ""


@pytest.mark.parametrize(
    "listener, path, limit",
    [
        ("devices", INSPECTION, "request_bytes"),
        ("api", "/api/v1/cells/C1", "request_bytes"),
        ("api", BRIDGE_BASE + "erpData/orders", "document_bytes"),
        ("api", "/api/v1/import", "document_bytes"),
    ],
)
def test_a_request_over(process, listener, path, limit):
    head = f"POST {path} HTTP/1.1\r\nHost: g\r\nAuthorization: Bearer {process.token}\r\n".encode()
    for rest, piece in (
        (b"Content-Length: %d\r\n\r\n" % (getattr(DEFAULT, limit) + 1), b" "),
        (b"Content-Length: %d\r\n\r\n" % 2**50, b" " * 65536),
        (b"Transfer-Encoding: chunked\r\n\r\n", b"10000\r\n" + b" " * 65536 + b"\r\n"),
        (b"Transfer-Encoding: chunked\r\n\r\nffffffffff\r\n", b" " * 65536),
    ):
        answer = pour(process, listener, head + rest, piece)
        assert answer.startswith("HTTP/1.1 413") and f"limits.{limit}" in answer


def test_a_document_just_under(process):
    """The full form is all orders. The short one is mostly spaces."""
    room = DEFAULT.document_bytes - 100
    count = size(128, room // len(erp.order("1000000").encode()))
    orders = (erp.order(str(1_000_000 + n)).encode().ljust(room // count) for n in range(count))
    document = (b"<Orders>%s</Orders>" % b"".join(orders)).ljust(DEFAULT.document_bytes)
    with socket.create_connection((HOST, process.ports["api"]), timeout=3600) as peer:
        head = f"POST {BRIDGE_BASE}erpData/orders HTTP/1.0\r\nAuthorization: Bearer {process.token}\r\n"
        peer.sendall(f"{head}Content-Length: {len(document)}\r\n\r\n".encode() + document)
        answer = peer.makefile("rb").read()
    assert json.loads(answer.partition(b"\r\n\r\n")[2]).get("records") == count, answer
    report(
        f"a document of {len(document) // MIB} MiB with {count:,} orders; heap afterwards: {heap_mb(process):.0f} MiB"
    )


@pytest.mark.parametrize("send", [by_tpt, *OVER_HTTP])
def test_nesting(process, send):
    def nested(depth, opening=b"[", closing=b"]"):
        return send(process, "", with_field(opening * (depth - 1) + b"1" + closing * (depth - 1)))

    assert nested(DEFAULT.json_depth) == nested(DEFAULT.json_depth, b'{"a":', b"}") == ""
    for refusal in (nested(DEFAULT.json_depth + 1), nested(400_000), nested(100_000, b'{"a":', b",}")):
        assert "limits.json_depth" in refusal


@pytest.mark.parametrize("send", [by_tpt, *OVER_HTTP])
def test_an_identifier(process, send):
    assert send(process, "𠀀" * DEFAULT.identifier_chars, bytes) == ""
    for length in (DEFAULT.identifier_chars + 1, 1_000_000):
        refusal = send(process, "x" * length, bytes)
        assert "limits.identifier_chars" in refusal and len(refusal) < 300


def test_the_channels_of_a_cabinet(process):
    def apply_snapshot(count):
        return cabinet.ask("STATUS_ALL", channels=[{"ch": str(n + 1), "state": "Running"} for n in range(count)])

    with contextlib.closing(SocketCabinet(process.ports["tpt"], "WIDE")) as cabinet:
        assert apply_snapshot(DEFAULT.channels)["ack"] == "OK"
        for reply in (
            apply_snapshot(DEFAULT.channels + 1),
            apply_snapshot(25_000),
            cabinet.ask("STATUS", channel="999999999", state="Running"),
            cabinet.ask("LINK", state="Online-Auto", channel_count=10**12),
        ):
            assert "limits.channels" in reply["message"]


def test_equipment_codes_and_connections(make_process):
    """As many cabinets as there may be, all connected at once."""
    most = size(200, DEFAULT.equipment)
    process = make_process(size(f"[limits]\nequipment = {most}\nconnections = {most}", "")).start()
    cap_memory(process, CAP_MB)
    raise_descriptor_limit()
    idle = descriptors(process)
    with contextlib.ExitStack() as stack:
        cabinets = [
            stack.enter_context(contextlib.closing(SocketCabinet(process.ports["tpt"], f"T{n}"))) for n in range(most)
        ]
        report(f"{most:,} cabinets linked; heap: {heap_mb(process):.0f} MiB")
        assert "limits.connections" in pour(process, "tpt", b"", b" ")
        for _ in range(most):
            socket.create_connection((HOST, process.ports["tpt"])).close()
        for send in (by_oven, by_camera, by_placer) * size(3, 1000):
            assert "limits.equipment" in send(process, "", bytes)
        assert cabinets[-1].ask("STATUS", channel="1", state="Running")["ack"] == "OK"
        wait_until(lambda: status(process)["limits_reached"]["connections"] == most + 1)
    wait_until(lambda: descriptors(process) <= idle + 1)
    SocketCabinet(process.ports["tpt"], "T0").close()
    assert status(process)["equipment"] == most
    assert_unshaken(process)


def test_many_requests_that_are_each_just_under(process):
    """Together they are larger than the cap."""
    head = b"POST /nothing HTTP/1.1\r\nHost: g\r\nContent-Length: %d\r\n\r\n" % DEFAULT.request_bytes
    with contextlib.ExitStack() as stack:
        for _ in range(size(70, 700)):
            peer = stack.enter_context(socket.create_connection((HOST, process.ports["devices"]), timeout=60))
            with contextlib.suppress(ConnectionError):
                peer.sendall(head + bytes(DEFAULT.request_bytes - 1))
        assert by_camera(process, "", bytes) == ""
    assert status(process)["limits_reached"]["arriving_bytes"]


@pytest.mark.parametrize("listener, message", [("tpt", b"00000002{}"), ("devices", b"GET / HTTP/1.1\r\n\r\n")])
def test_the_time_to_finish_a_message(rig, listener, message):
    for took_s, refused in ((DEFAULT.receive_timeout_s - 0.1, False), (DEFAULT.receive_timeout_s + 0.1, True)):
        wire = Wire(rig, listener)
        wire.feed(message[:-1])
        rig.advance(took_s)
        wire.feed(message[-1:])
        assert wire.value() and (b"limits.receive_timeout_s" in wire.value()) == refused


def test_a_client_over_the_bound_on_connections_is_told_so(make_rig):
    rig = make_rig("[limits]\nconnections = 1")
    first, *others = (Exchange(rig, "devices") for _ in range(200))
    assert others[0].answer.status == 503 and "limits.connections" in others[0].answer.json["message"]
    assert others[-1].closed
    rig.advance(2)
    assert all(each.closed for each in others) and not first.closed
