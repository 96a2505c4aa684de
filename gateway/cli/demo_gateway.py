"""The demo: a gateway with settings of its own, and the MES that it delivers to."""

import json
import secrets
import socket
from collections import Counter
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click
from twisted.web.resource import Resource
from twisted.web.server import Site

from gateway.cli.output import counted, print_table
from gateway.cli.simulator_runner import Pace, SimulatorRunner, simulators
from gateway.service.daemon import Daemon

HOST, USUAL_PORT = "127.0.0.1", 8081
_SETTINGS = """\
gateway_id = "demo"
data_dir = "."

[listen]
tpt = "tcp:0:interface={host}"
devices = "tcp:0:interface={host}"
api = "tcp:{api}:interface={host}"

[store]
max_size_mb = 1024

[[client]]
id = "demo"
secret = "{secret}"
scopes = ["read", "write"]
roles = ["ADMIN"]

[[client]]
id = "viewer"
secret = "{viewer}"

[[destination]]
name = "mes"
url = "http://{host}:{mes}/events"
"""
_ERP = """
[[destination]]
name = "erp"
kind = "erp"
url = "http://{host}:{erp}/erp"
cycle_s = 10
"""
_WELDER = """
[[source]]
name = "WELD-1"
kind = "http"
path = "/weld/result"
map = '{"type": "result", "serial": sn, "passed": judge, "values": {"POWER": power}}'
"""
_PLC = """
[[source]]
name = "SCALE-1"
kind = "modbus"
url = "modbus://HOST:PORT"
every_s = 0.1
trigger = "holding:0:uint16"
ack = "holding:1:uint16"
verdict = "holding:2:uint16"
tags = { grams = "holding:10:float32", sn = "holding:20:string:8" }
map = '{"type": "result", "serial": sn, "passed": grams >= 48.2 and grams <= 48.8, "values": {"GRAMS": grams}}'
"""
_WELCOME = """
  Console   {api}
  Login     demo / {secret}      (read-only: viewer / {viewer})

  Cabinets  {tpt.host}:{tpt.port}
  Machines  {devices}
  Try       mom-gateway status --data {folder}

Simulating {names}. Ctrl-C ends it.
"""


class Mes(Resource):
    """Counts what it gets. It refuses one record until that is replayed, so that there is a dead letter to see."""

    isLeaf = True

    def __init__(self, runner: SimulatorRunner) -> None:
        super().__init__()
        self.received: Counter[str] = Counter()
        self._runner, self._refused_id, self._refusals = runner, "", 0

    def render_POST(self, request: Any) -> bytes:
        events = json.loads(request.content.read())
        records = (each["id"] for each in events if each["type"] in ("inspection.recorded", "channel.report"))
        self._refused_id = self._refused_id or next(records, "")
        if self._refusals < 3 and any(each["id"] == self._refused_id for each in events):
            self._refusals += len(events) == 1
            if self._refusals == 3:
                self._runner.say("the MES refuses one record on purpose: replay it under Destinations")
            request.setResponseCode(422)
            return b'{"message": "This serial is not known to the MES."}'
        self.received.update(each["type"] for each in events)
        return b"{}"


def run_demo(folder: Path, port: int | None, pace: Pace) -> None:
    runner, chosen = SimulatorRunner(pace), simulators()
    if not (has_modbus := find_spec("pymodbus") is not None):
        chosen.pop("plc", None)
        click.echo("For a PLC as well, run pip install 'mom-gateway[modbus]'")
    reactor, mes = runner.runtime.reactor, Mes(runner)
    values: dict[str, Any] = {
        "host": HOST,
        "api": _free_port(USUAL_PORT) if port is None else port,
        "mes": reactor.listenTCP(0, Site(mes), interface=HOST).getHost().port,
        "erp": _free_port(0),
        "secret": secrets.token_hex(5),
        "viewer": secrets.token_hex(5),
    }
    config = folder / "gateway.toml"
    config.touch(0o600)
    plc = (HOST, _free_port(0))
    sources = _WELDER + _PLC.replace("HOST:PORT", f"{plc[0]}:{plc[1]}") * has_modbus
    config.write_text((_SETTINGS + _ERP * ("erp" in chosen)).format(**values) + sources)
    daemon = Daemon(config, {}, reactor)
    daemon.privilegedStartService()
    daemon.startService()
    gateway, listeners = daemon.service.gateway, daemon.run_file.listeners
    context = runner.context(listeners, ("demo", values["secret"]))
    context.addresses["erp"] = (HOST, values["erp"])
    context.addresses["plc"] = plc
    values |= {"api": listeners["api"].url, "devices": listeners["devices"].url, "tpt": listeners["tpt"]}
    click.echo(_WELCOME.format(folder=folder, names=", ".join(chosen), **values))

    def report() -> None:
        heard: Counter[str] = Counter()
        for (protocol, _), count in gateway.metrics.messages.items():
            heard[protocol] += count
        sources = ", ".join(f"{protocol} {count:,}" for protocol, count in sorted(heard.items()))
        waiting = gateway.destinations.status("mes")["backlog"] if "mes" in gateway.destinations.queues else 0
        runner.say(
            f"messages: {sources or 'none'}  ->  MES: {counted(mes.received.total(), 'event')}, {waiting} waiting"
        )

    runner.run(context, chosen, report, daemon.stopService)
    click.echo()
    print_table(("The MES received", "Events"), [(kind, f"{count:,}") for kind, count in mes.received.most_common()])


def _free_port(wanted: int) -> int:
    with suppress(OSError), socket.create_server((HOST, wanted)) as probe:
        port: int = probe.getsockname()[1]
        return port
    return _free_port(0) if wanted else 0
