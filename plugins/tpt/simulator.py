"""A cabinet that behaves like a real one: its channels have a state machine, it refuses, reports and reconnects."""

import json
import random
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from twisted.application.internet import ClientService, backoffPolicy
from twisted.application.service import MultiService
from twisted.internet.endpoints import TCP4ClientEndpoint
from twisted.internet.interfaces import IDelayedCall
from twisted.internet.protocol import Factory, Protocol, connectionDone
from twisted.python.failure import Failure

from gateway.base.runtime import cancel
from gateway.plant.cycling.channels import label
from gateway.plugin import Runtime, SimulatorContext
from plugins.tpt.framing import Form, Framer, frame

# For each command: the states in which it is obeyed, the state that follows, and the words of a refusal.
RULES = {
    "START": (("StandBy", "Finish", "StartFailed"), "Running", "Channel is not ready."),
    "STOP": (("Running", "Paused", "Alarm", "ResumeFailed", "ChangeStepFailed"), "StandBy", "Channel is not running."),
    "PAUSE": (("Running",), "Paused", "Channel is not running."),
    "RESUME": (("Paused", "Alarm", "ResumeFailed"), "Running", "Channel is not paused."),
}


@dataclass
class Slot:
    """One simulated channel."""

    state: str = "StandBy"
    record_path: str = ""
    timer: IDelayedCall | None = None


class Cabinet:
    """The cabinet's own side of things, which outlives its connections. A run lasts `run_s`, or for ever."""

    def __init__(
        self, name: str, runtime: Runtime, channels: int = 128, form: Form = "prefix", run_s: float | None = None
    ) -> None:
        self.name, self.form, self.mode = name, form, "Online-Auto"
        self.slots = {number: Slot() for number in range(1, channels + 1)}
        self.unacknowledged: dict[str, bytes] = {}  # REPORTs, which are sent again after a reconnect
        self.on_ack: Callable[[dict[str, Any]], object] = lambda ack: None
        self._runtime, self._run_s = runtime, run_s
        self._write: Callable[[bytes], object] | None = None

    def message(self, kind: str, **fields: Any) -> dict[str, Any]:
        timestamp = datetime.fromtimestamp(int(self._runtime.now())).astimezone().isoformat()
        head = {"type": kind, "timestamp": timestamp, "msg_id": secrets.token_hex(8).upper()}
        return head | {"work_station_name": self.name} | fields

    def framed(self, message: dict[str, Any]) -> bytes:
        return frame(json.dumps(message, ensure_ascii=False, separators=(",", ":")).encode(), self.form)

    def greeting(self) -> list[dict[str, Any]]:
        """What a cabinet says first on every connection."""
        states = [{"ch": f"{number:03}", "state": slot.state.upper()} for number, slot in self.slots.items()]
        return [
            self.message("LINK", state=self.mode, channel_count=str(len(self.slots)), software_version="simulator"),
            self.message("STATUS_ALL", connection_state="F" * 32, channels=states),
        ]

    def connected(self, write: Callable[[bytes], object]) -> None:
        self._write = write
        write(b"".join([*map(self.framed, self.greeting()), *self.unacknowledged.values()]))

    def disconnected(self) -> None:
        self._write = None

    def receive(self, message: dict[str, Any]) -> None:
        if message["type"] in RULES:
            self._obey(message)
        elif message["type"] == "RSP_STATUS":
            self._send(self.greeting()[1])
        else:
            if message.get("ack") == "OK":
                self.unacknowledged.pop(message["reply_to"], None)
            self.on_ack(message)

    def begin(self, number: int, folder: str = "C:\\ThinkLab\\record", barcode: str = "manual") -> None:
        """Start a run, as a START does, or as somebody at the cabinet would."""
        self.slots[number].record_path = f"{folder}\\{barcode}_{label(number)}_{int(self._runtime.now())}.fud"
        self.move(number, "Running")

    def move(self, number: int, state: str, message: str = "") -> None:
        """Change a channel's state. The end of a run is reported."""
        slot = self.slots[number]
        slot.state = state
        cancel(slot.timer)
        self._send(self.message("STATUS", channel=label(number), state=state.upper(), message=message))
        if state == "Running" and self._run_s:
            slot.timer = self._runtime.call_later(self._run_s * random.uniform(0.8, 1.2), self.move, number, "Finish")
        elif state in ("Finish", "StandBy") and slot.record_path:
            report = self.message("REPORT", channel=label(number), record_path=slot.record_path)
            slot.record_path, self.unacknowledged[report["msg_id"]] = "", self.framed(report)
            self._send(report)

    def power_off(self) -> None:
        for slot in self.slots.values():
            cancel(slot.timer)

    def _obey(self, command: dict[str, Any]) -> None:
        kind, number = command["type"], int(command["channel"][2:])
        allowed, state, refusal = RULES[kind]
        if self.mode != "Online-Auto":
            refusal = "The cabinet is in manual mode."
        elif number not in self.slots:
            refusal = "No such channel."
        elif self.slots[number].state in allowed:
            refusal = ""
        verdict = {"ack": "NG" if refusal else "OK", "message": refusal}
        self._send(self.message(kind + "_ACK", reply_to=command["msg_id"], channel=command["channel"], **verdict))
        if not refusal and kind == "START":
            self.begin(number, command["data_path"], command["barcode"])
        elif not refusal:
            self.move(number, state)

    def _send(self, message: dict[str, Any]) -> None:
        if self._write:
            self._write(self.framed(message))


class CabinetProtocol(Protocol):
    """One connection of a simulated cabinet."""

    def __init__(self, cabinet: Cabinet) -> None:
        self._cabinet = cabinet
        self._framer = Framer(2**20, "utf-8", lambda body: True)

    def connectionMade(self) -> None:
        assert self.transport is not None
        self._cabinet.connected(self.transport.write)

    def dataReceived(self, data: bytes) -> None:
        self._framer.feed(data)
        while (body := self._framer.next_frame()) is not None:
            self._cabinet.receive(json.loads(body))

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self._cabinet.disconnected()


def connect(cabinet: Cabinet, runtime: Runtime, host: str, port: int) -> ClientService:
    """A service that keeps a cabinet connected."""
    factory = Factory.forProtocol(lambda: CabinetProtocol(cabinet))
    factory.noisy = False
    endpoint = TCP4ClientEndpoint(runtime.reactor, host, port)
    return ClientService(endpoint, factory, backoffPolicy(0.1, 3, jitter=lambda: 0), runtime.reactor)


async def simulate(context: SimulatorContext) -> None:
    """Cabinets of each framing. Cells are started through the API, and now and then one trips or is stopped."""
    forms: tuple[Form, ...] = ("prefix", "prefix+crlf", "crlf")
    cabinets = [Cabinet(f"TPT-{n + 1:03}", context.runtime, 128, forms[n % 3], 40) for n in range(3 * context.scale)]
    links = MultiService()
    for cabinet in cabinets:
        connect(cabinet, context.runtime, *context.addresses["tpt"]).setServiceParent(links)
    links.startService()
    try:
        while True:
            await context.pause(0.15)
            cabinet, number = random.choice(cabinets), random.randint(1, 128)
            route, state = f"equipment/{cabinet.name}/channels/{number}/", cabinet.slots[number].state
            if state in RULES["START"][0]:
                job = {"barcode": context.serial(), "process": "FORMATION-1", "data_path": "D:\\cells"}
                await context.api("POST", route + "start", job)
            elif state == "Running" and random.random() < 0.1:
                cabinet.move(number, *random.choice([("Alarm", "OVP"), ("Alarm", "過溫"), ("Paused", "")]))
            elif state != "Running":
                await context.api("POST", route + random.choice(["resume", "stop"]))
    finally:
        for cabinet in cabinets:
            cabinet.power_off()
        links.stopService()
