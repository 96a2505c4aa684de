"""Sources in a real process that is killed: against Mosquitto, and the servers of pymodbus and asyncua."""

import json
import random
import subprocess
import threading
import time

import pytest

from system_tests.servers import Mosquitto
from tests.support.common import HOST
from tests.support.plcs import ModbusServer, OpcUaServer
from tests.support.process import wait_until
from tests.support.sources import example


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path, "max_queued_messages 0") as running:
        yield running


def serials(process, kind="cell.result"):
    return [each["data"]["serial"] for each in process.items(f"events?type={kind}&limit=1000")]


def publish(broker, serials, *options, topic="line/SCALE-3/weight"):
    lines = "".join(json.dumps({"sn": serial, "grams": 48.5}) + "\n" for serial in serials)
    command = ["mosquitto_pub", "-h", HOST, "-p", str(broker.port), "-q", "1", "-t", topic, "-l", *options]
    subprocess.run(command, input=lines.encode(), check=True, timeout=60)


def connected(process):
    return wait_until(lambda: process.items("sources")[0]["connected"])


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_the_guides_scales_lose_and_double_nothing_through_kills(start, broker, version):
    process = start(example("mqtt", url=f"mqtt://{HOST}:{broker.port}/line/+/weight", version=version))
    connected(process)
    publish(broker, ["KEPT"], "-r")
    sent = ["KEPT"]
    for round in range(2):
        sent += (some := [f"C{round}-{number % 150}" for number in range(300)])
        publishing = threading.Thread(target=publish, args=(broker, some))
        publishing.start()
        wait_until(lambda: some[0] in serials(process, "cell.measured"))
        process.kill()
        publishing.join()
        connected(process.start())
    publish(broker, ["LAST"])
    wait_until(lambda: "LAST" in serials(process, "cell.measured"))
    assert serials(process, "cell.measured") == [*sent, "LAST"]
    assert process.api("GET", "equipment/SCALE-3").json["online"]


def test_a_new_filter_replaces_the_old_one_and_an_unreadable_message_is_kept(start, broker):
    url = f"mqtt://{HOST}:{broker.port}/"
    publish(broker, ["BEFORE"], "-r")
    process = start(example("mqtt", url=url + "line/#"))
    wait_until(lambda: serials(process, "cell.measured"))
    process.configure(example("mqtt", url=url + "line/+/weight"))
    assert process.cli("reload").returncode == 0
    connected(process)
    publish(broker, ["OTHER"], topic="line/SCALE-3/other")
    publish(broker, [None, "AFTER"])
    wait_until(lambda: "AFTER" in serials(process, "cell.measured"))
    assert serials(process, "cell.measured") == ["BEFORE", "AFTER"]
    assert "serial: missing" in process.cli("source", "rejects", "SCALES").stdout
    assert "SCALES" in process.cli("status").stdout


def test_a_gateway_that_is_killed_at_each_step_of_the_handshake_has_each_record_once(start):
    plc = ModbusServer().start()
    process = start(example("modbus", url=plc.url, every_s=0.02))
    steps = [(3, 0, True), (6, 2, True), (6, 1, True), (6, 1, False)]  # a request, and whether it is then lost
    try:
        wait_until(lambda: plc.writes)
        for count, (*request, lost) in enumerate(steps, 1):

            def kill(function, address, values, request=request, lost=lost):
                if [function, address] == request:
                    plc.on_request = lambda *_: None
                    process.kill()
                    return lost
                return False

            plc.on_request = kill
            plc.offer(count, f"C{count}")
            wait_until(lambda: process.child.returncode is not None)
            connected(process.start())
            wait_until(lambda: plc.answer == (count, 1))  # noqa: B023
        assert serials(process) == ["C1", "C2", "C3", "C4"]
    finally:
        plc.close()


def test_an_opc_ua_bit_has_each_record_once_through_kills_of_either_side(start):
    flags = dict.fromkeys(("Ready", "Ack", "Good"), (False, "Boolean"))
    plc = OpcUaServer(Serial=("", "String"), **flags).start()
    plain = dict.fromkeys(("username", "password", "cert_file", "key_file", "server_cert_file"))
    handshake = {"trigger": "ns=2;s=Ready", "ack": "ns=2;s=Ack", "verdict": "ns=2;s=Good"}
    mapping = {"map": '{"type": "result", "serial": sn, "passed": true}', "tags": {"sn": "ns=2;s=Serial"}}
    process, pause = start(example("opcua", url=plc.url, every_s=0.01, **plain | handshake | mapping)), random.Random(1)
    try:
        connected(process)
        for number in range(6):
            plc.set("Serial", f"C{number // 2}")
            for ready in (True, False):
                plc.set("Ready", ready)
                time.sleep(pause.uniform(0, 0.02))
                if (number, ready) in ((0, True), (2, False)):
                    process.kill()
                    process.start()
                elif (number, ready) in ((1, True), (3, False)):
                    plc.stop()
                    plc.start()
                wait_until(lambda: (plc.get("Ack"), plc.get("Good")) == (ready, ready))  # noqa: B023
        assert serials(process) == ["C0", "C0", "C1", "C1", "C2", "C2"]
    finally:
        plc.close()
