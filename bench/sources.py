"""Sources: a mapped HTTP result beside the inspection route, and the polling of many PLCs beside the cabinets.

Run as a program, this is the PLCs: one process that answers for all of them.
"""

import random
import selectors
import socket
import struct
import sys
import time
from typing import TYPE_CHECKING

from bench.load import HOST
from bench.servers import GatewayServer, Server, free_ports

if TYPE_CHECKING:
    from bench.scenarios import Run

PLCS, TAGS, EVERY_S, CHANGING = 50, 100, 0.1, 5
_CABINETS_PER_S = 1000
_WELDER = """
[[source]]
name = "WELD"
kind = "http"
path = "/weld"
map = '''{"type": "result", "equipment": machine, "serial": sn, "passed": $lookup({"OK": true, "NG": false}, judge),
 "values": {"POWER": power}}'''
"""
_TAGS = "".join(f't{at} = "holding:{10 + 2 * at}:float32"\n' for at in range(TAGS))
_WAYS = {
    "No PLCs": "",
    "A record of 10 values a second each": """trigger = "holding:0:uint16"
ack = "holding:1:uint16"
map = '{"type": "result", "serial": "P%(unit)d-" & t0, "passed": true, "values": {"""
    + ", ".join(f'"V{at}": t{at}' for at in range(10))
    + "}}'\n",
    "All tags read, none changes": """map = '{"type": "samples", "values": $}'\n""",
    f"All tags read, {CHANGING} change each time": """map = '{"type": "samples", "values": $}'\n""",
}


def mapped(run: "Run") -> None:
    """A mapped HTTP result over 50 connections, against the inspection route."""
    built_in, gateway = run.gateway(), run.gateway(_WELDER)
    entrants = {"Inspection route": (built_in, run.load(built_in, "inspection", 50, built_in.devices_port))}
    entrants["Mapped source"] = (gateway, load := run.load(gateway, "weld", 50, gateway.devices_port))
    run.compare("Results over HTTP", entrants, 1)  # type: ignore[arg-type]
    gateway.check_stored("cell.result", load.acknowledged + 50)


def plcs(run: "Run") -> None:
    """50 Modbus PLCs of 100 tags every 100 ms: the processor's share, and the cabinets' latency beside them."""
    for name, settings in _WAYS.items():
        (port,) = free_ports(1)
        head = '[[source]]\nname = "PLC-%(unit)d"\nkind = "modbus"\nunit = %(unit)d\n'
        table = f'{head}url = "modbus://{HOST}:{port}"\nevery_s = {EVERY_S}\n{settings}[source.tags]\n{_TAGS}'
        toml = "".join(table % {"unit": unit + 1} for unit in range(PLCS)) if settings else ""
        command = [sys.executable, "-m", "bench.sources", port, CHANGING * ("change each" in name)]
        with Server(run.folder(), port, command), GatewayServer(run.folder(), toml) as gateway:
            load = run.load(gateway)
            for _ in range(run.rounds):
                before = gateway.processor_s(), _polls(port)
                time.sleep(run.seconds)
                percent = (gateway.processor_s() - before[0]) / run.seconds * 100
                polls = (_polls(port) - before[1]) / run.seconds
                result = load.open_loop(_CABINETS_PER_S, run.seconds)
                figures = {"processor_percent": percent, "polls_per_s": polls, "cabinets_p99_ms": result.p99_ms}
                run.report.add("50 PLCs", name, **figures, heap_MB=gateway.heap_mb())


def _polls(port: int) -> int:
    """Unit 0 tells how often a trigger, or the first of the tags, has been read."""
    with socket.create_connection((HOST, port)) as peer:
        peer.sendall(struct.pack(">HHHBBHH", 1, 0, 6, 0, 3, 0, 1))
        return int(peer.recv(100))


def _serve(port: int, changing: int) -> None:
    selector, polls = selectors.DefaultSelector(), 0
    listener = socket.create_server((HOST, port), backlog=100)
    selector.register(listener, selectors.EVENT_READ)
    start = struct.pack(f">10H{TAGS}f", *[0] * 10, *(random.uniform(1, 100) for _ in range(TAGS)))
    memory, triggered = [bytearray(start) for _ in range(PLCS + 1)], set()
    while True:
        for key, _ in selector.select():
            peer: socket.socket = key.fileobj  # type: ignore[assignment]
            if peer is listener:
                selector.register(listener.accept()[0], selectors.EVENT_READ)
                continue
            try:
                request = peer.recv(12)
            except OSError:
                request = b""
            if not request:
                selector.unregister(peer)
                continue
            unit, function, address, count = struct.unpack(">BBHH", request[6:])
            registers = memory[unit]
            if not unit:
                peer.sendall(b"%d" % polls)
            elif function == 6:
                peer.sendall(request)
            else:
                if address == 0:
                    triggered.add(unit)
                    cycle = int(time.monotonic() + unit / PLCS) % 60_000 + 1
                    struct.pack_into(">H18xf", registers, 0, cycle, cycle)
                polls += address == (0 if unit in triggered else 10)
                struct.pack_into(f">{changing}f", registers, 40, *(random.random() for _ in range(changing)))
                data = registers[2 * address : 2 * (address + count)]
                peer.sendall(request[:4] + struct.pack(">HBBB", len(data) + 3, unit, 3, len(data)) + data)


if __name__ == "__main__":
    _serve(int(sys.argv[1]), int(sys.argv[2]))
