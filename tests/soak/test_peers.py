"""Peers that misbehave, while a line of well-behaved devices goes on being served."""

import contextlib
import select
import socket
import threading
import time
from typing import NamedTuple

import pytest

from plugins.tpt.framing import frame
from tests.soak.forms import patient, report, size
from tests.soak.gauges import MIB, assert_unshaken, cap_memory, descriptors, heap_mb, status
from tests.soak.line import Line
from tests.support import machines
from tests.support.common import HOST, encode, tpt_message
from tests.support.process import Process, SocketCabinet, http_call, wait_until

TIMEOUT_S = size(1, 30)
pytestmark = patient


def tpt(kind, **fields):
    return frame(encode(tpt_message(kind, "ROGUE", **fields)), "prefix")


def post(path, body):
    return b"POST %s HTTP/1.1\r\nHost: g\r\nContent-Length: %d\r\n\r\n%s" % (path.encode(), len(body), body)


class Talk(NamedTuple):
    listener: str
    greeting: bytes
    message: bytes


LINK = tpt("LINK", state="Online-Auto")
TALKS = {
    "TPT statuses": Talk("tpt", LINK, tpt("STATUS", channel="1", state="Running")),
    "tiny TPT frames": Talk("tpt", b"", b"{}\n"),
    "HTTP writes": Talk("devices", b"", post(machines.BASE + "EqptAlive", encode(machines.request("ROGUE-OVEN")))),
    "HTTP reads of a large page": Talk("devices", b"", b"GET /openapi.json HTTP/1.1\r\nHost: g\r\n\r\n"),
}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    process = Process(tmp_path_factory.mktemp("peers"), f"[limits]\nreceive_timeout_s = {TIMEOUT_S}")
    try:
        with Line(process.start(), pause_s=0.02) as line:
            line.is_served()
            http_call(process.ports["devices"], "GET", "/openapi.json")
            cap_memory(process, 400)
            yield process, line
    finally:
        process.kill()


@pytest.fixture
def process(running):
    """Afterwards, the peers of the test have left nothing behind."""
    process, line = running
    open_files, before_mb = descriptors(process), heap_mb(process)
    yield process
    line.is_served()
    wait_until(lambda: descriptors(process) <= open_files + 1)
    report(f"descriptors: {open_files} -> {descriptors(process)}; heap: {before_mb:.0f} -> {heap_mb(process):.0f} MiB")
    assert heap_mb(process) < before_mb + 24
    assert_unshaken(process)


@pytest.fixture
def line(running):
    return running[1]


def connect(process, talk):
    peer = socket.create_connection((HOST, process.ports[talk.listener]), timeout=60)
    peer.sendall(talk.greeting)
    return peer


def test_a_cabinet_that_reconnects_without_closing_holds_one_connection(process):
    before = status(process)["connections"]["tpt"]
    with contextlib.ExitStack() as stack:
        for _ in range(size(100, 1000)):
            last = stack.enter_context(contextlib.closing(SocketCabinet(process.ports["tpt"], "RESTLESS")))
        wait_until(lambda: status(process)["connections"]["tpt"] == before + 1)
        assert last.ask("STATUS", channel="1", state="Running")["ack"] == "OK"
        assert process.api("GET", "equipment/RESTLESS").json["online"]


@pytest.mark.parametrize("talk", TALKS.values(), ids=TALKS)
def test_a_peer_that_never_reads_is_no_longer_read(process, line, talk):
    before_mb, sent, burst = heap_mb(process), 0, talk.message * (65536 // len(talk.message))

    with connect(process, talk) as peer:
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 16384)
        while select.select([], [peer], [], size(0.5, 10))[1]:
            sent += peer.send(burst[sent % len(burst) :])
            assert sent < 64 * MIB and heap_mb(process) < before_mb + 24
        line.is_served()
        assert heap_mb(process) < before_mb + 24
        report(f"stalled after {sent / MIB:.1f} MiB")


def test_a_peer_that_sends_a_byte_at_a_time_is_told_why_it_is_dropped(process, line):
    with contextlib.ExitStack() as stack:
        talks = [TALKS["TPT statuses"]._replace(greeting=b""), TALKS["HTTP writes"]] * size(5, 100)
        peers = {stack.enter_context(connect(process, talk)): talk.message for talk in talks}
        for at in range(100):
            for peer in select.select(peers, [], [], 0)[0]:
                assert b"limits.receive_timeout_s" in peer.recv(4096)
                del peers[peer]
            if not peers:
                break
            for peer, message in peers.items():
                peer.send(message[at : at + 1])
            line.is_served(1)
            time.sleep(TIMEOUT_S / 30)
        assert not peers


@pytest.mark.parametrize("talk", TALKS.values(), ids=TALKS)
def test_floods_leave_the_others_served(process, line, talk):
    """The flooders read their answers, so nothing but fairness holds them back."""
    ending, heard, before_mb, peak_mb = threading.Event(), [0], heap_mb(process), 0
    burst = talk.message * (65536 // len(talk.message))

    def flood(number):
        name = b"ROGU%d" % number
        own, sent = burst.replace(b"ROGUE", name), 0
        with connect(process, talk._replace(greeting=talk.greeting.replace(b"ROGUE", name))) as peer:
            peer.setblocking(False)
            while not ending.is_set():
                readable, writable, _ = select.select([peer], [peer], [], 0.1)
                heard[0] += len(peer.recv(MIB)) if readable else 0
                sent += peer.send(own[sent % len(own) :]) if writable else 0

    flooders = [threading.Thread(target=flood, args=[number]) for number in range(size(2, 8))]
    for each in flooders:
        each.start()
    try:
        wait_until(lambda: heard[0])
        began, served = time.monotonic(), line.acknowledged.total()
        while time.monotonic() < began + size(0.3, 20):
            line.is_served()
            peak_mb = max(peak_mb, heap_mb(process))
        assert all(each.is_alive() for each in flooders)
        rate = (line.acknowledged.total() - served) / (time.monotonic() - began) / len(line.devices)
    finally:
        ending.set()
        for each in flooders:
            each.join()
    report(
        f"{len(flooders)} flooders were sent {heard[0] / MIB:.0f} MiB; each other device had {rate:.1f} OKs a second"
    )
    assert peak_mb < before_mb + 24
