"""A cycler cabinet that sends everything again until it hears OK, and the person who gives it commands."""

import json
from dataclasses import dataclass

from twisted.internet.defer import Deferred, gatherResults
from twisted.internet.protocol import Protocol

from gateway.base.runtime import cancel
from plugins.tpt.framing import Framer, frame
from tests.simulation.box import TPT
from tests.support.common import encode

_CHANNELS = (1, 2, 3)


@dataclass
class Run:
    barcode: str | None  # None if it was started by hand
    stopped: bool = False
    over: bool = False
    in_alarm: bool = False  # as far as the gateway may have known at a STOP


class Line(Protocol):
    def __init__(self, heard):
        self.lost, self._heard, self._framer = Deferred(), heard, Framer(2**20, "utf-8", lambda body: True)

    def dataReceived(self, data):
        self._framer.feed(data)
        for body in iter(self._framer.next_frame, None):
            self._heard(json.loads(body))

    def connectionLost(self, reason):
        self.lost.callback(None)


class Cabinet:
    def __init__(self, world, code):
        self.world, self.ledger, self.code = world, world.ledger, code
        self._form = world.chance.choice(("prefix", "prefix+crlf", "crlf"))
        self._line, self._waiting, self._runs = None, {}, {}
        self._commands, self._confirmed, self._orders = set(), set(), {}
        self._reports = []  # each run, with the events of its REPORT

    async def work(self):
        self.world.spawn(self._stay_linked())
        jobs = [self._command(), *map(self._cycle, _CHANNELS)]
        await gatherResults([self.world.spawn(job) for job in jobs])

    def audit(self):
        require, ledger = self.ledger.require, self.ledger
        finished = [fact.data["barcode"] for fact in ledger.of_type("channel.finished")]
        failed = [fact.data["barcode"] for fact in ledger.of_type("channel.failed")]
        for run, (report, *_) in self._reports:
            bound, count = report.data["barcode"], finished.count(run.barcode)
            # A Running that is sent again after a STOP looks like a start by hand, which has no barcode.
            sure = run.barcode in self._confirmed and not run.stopped
            require(bound == run.barcode or not (bound or sure), "barcodes", f"the REPORT of {run} names {bound}")
            require(count in ((1,) if sure else (0, 1)), "quantities", f"{run} finished {count} times")
            if count:
                ledger.judged(self._orders[run.barcode], run.barcode, True)
            if run.barcode in failed:
                require(run.in_alarm and not count, "quantities", f"{run} failed")
                ledger.judged(self._orders[run.barcode], run.barcode, False)
        settled = {fact.data["command_id"] for fact in ledger.of_type("command.settled")}
        for fact in ledger.of_type("command.issued"):
            require(fact.data["command_id"] in settled, "commands", f"{fact} has no outcome")

    async def _stay_linked(self):
        while True:
            line = Line(self._heard)
            if await self.world.host.connect(TPT, line):
                self._line = line
                self._send(self._message("LINK", state="Online-Auto", channel_count=str(len(_CHANNELS))))
                await line.lost
                self._line = None
            await self.world.pause(1)

    async def _cycle(self, number):
        world, channel = self.world, f"CH{number:03}"
        while world.working or number in self._runs:
            await world.pause(1)
            if number not in self._runs and world.sometimes(0.1):
                self._runs[number] = Run(None)
            if run := self._runs.get(number):
                for state in ["Running", *["Alarm", "Running"] * world.sometimes(0.3)]:
                    if not run.stopped:
                        await self._status(channel, state)
                        run.in_alarm = state == "Alarm" or (run.in_alarm and run.stopped)
                        await world.pause(1.5)
                run.over = True
                await self._status(channel, "StandBy" if run.stopped else "Finish")
                path = f"D:\\cells\\{(mark := world.mark())}.fud"
                await self._tell(self._message("REPORT", channel=channel, record_path=path))
                self._reports.append((run, self.ledger.acknowledged("channel.report", mark)))
                del self._runs[number]

    async def _status(self, channel, state):
        mark = self.world.mark()
        await self._tell(self._message("STATUS", channel=channel, state=state, message=mark))
        self.ledger.acknowledged("channel.state", mark)

    async def _tell(self, message):
        key = message["msg_id"]
        while True:
            answered = self._waiting[key] = Deferred()
            timer = self.world.host.callLater(2, self._heard, {"type": "", "reply_to": key, "ack": "NG"})
            self._send(message)
            ack = await answered
            cancel(timer)
            if ack == "OK" and not self.world.sometimes(0.03):
                return
            self.world.tally["resends"] += 1
            await self.world.pause(1)

    def _message(self, kind, **fields):
        head = {"type": kind, "timestamp": self.world.time(), "msg_id": f"{self.world.chance.getrandbits(64):016X}"}
        return head | {"work_station_name": self.code} | fields

    def _send(self, message):
        if self._line:
            self._line.transport.write(frame(encode(message), self._form))

    def _heard(self, message):
        if message["type"] in ("START", "STOP"):
            self._obey(message)
        elif waiting := self._waiting.pop(message["reply_to"], None):
            waiting.callback(message["ack"])

    def _obey(self, command):
        number, key, require = int(command["channel"][2:]), command["msg_id"], self.ledger.require
        require(key not in self._commands, "commands", f"{command} came twice")
        self._commands.add(key)
        run = self._runs.get(number)
        if command["type"] == "START":
            self.ledger.acknowledged("command.issued", command["data_path"])
            if willing := run is None and self.world.working:
                self._runs[number] = Run(command["barcode"])
        elif willing := run is not None and not run.over:
            run.stopped = True
        verdict = {"reply_to": key, "channel": command["channel"], "ack": "OK" if willing else "NG"}
        self._send(self._message(command["type"] + "_ACK", **verdict))

    async def _command(self):
        world = self.world
        while world.working:
            await world.pause(1.5)
            route = f"equipment/{self.code}/channels/{world.chance.choice(_CHANNELS)}/"
            if world.sometimes(0.15):
                await world.try_api("POST", route + "stop")
                continue
            barcode = world.serial()
            order = self._orders[barcode] = world.chance.choice(world.orders)
            job = {"barcode": barcode, "process": "FORM", "data_path": world.mark(), "order": order}
            if (await world.try_api("POST", route + "start", job)).status == 200:
                self._confirmed.add(barcode)
                outcomes = [each.data for each in self.ledger.of_type("command.settled")]
                stored = any((each.get("barcode"), each["outcome"]) == (barcode, "ok") for each in outcomes)
                self.ledger.require(stored, "on disk before the OK", f"the START of {barcode} has no outcome on disk")
