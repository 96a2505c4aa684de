"""An assembly machine that behaves like those built on the usual SDK, for the demo and for tests."""

import json
import random
from collections.abc import Awaitable, Callable
from datetime import datetime
from typing import Any

from twisted.internet.defer import Deferred, DeferredQueue, TimeoutError
from twisted.web.resource import Resource
from twisted.web.server import Site

from gateway.plugin import HttpReply, Runtime, SimulatorContext
from plugins.aii.client import new_id
from plugins.aii.codes import SUCCESS

Post = Callable[[str, object, dict[str, str]], Awaitable[HttpReply]]
Fields = dict[str, Any]
RECIPE = {"name": "BMS-MAIN", "version": "V1.0"}
_VERDICT_TIMEOUT_S = 15


class LinkLost(Exception):
    """The host did not accept a message, or gave no verdict."""


class _QuietSite(Site):
    noisy = False

    def log(self, request: object) -> None:
        """The gateway's traffic log has every exchange."""


class Machine(Resource):
    """Reports to the host through `post`, and answers the host's requests on a port of its own."""

    isLeaf = True

    def __init__(self, serial: str, runtime: Runtime, post: Post, host: str = "127.0.0.1") -> None:
        super().__init__()
        self.serial, self.reel, self.nozzle = serial, f"REEL-{serial}", f"NOZZLE-{serial}"
        self.control, self.running, self.display = "OFFLINE", True, ""
        self.recipe, self.body = RECIPE, {"formattedBody": {"speed": 80, "force": 2.5}}
        self.values: Fields = {"vacuum": -85.0, "temperature": 24.0}
        self.trace: Fields = {}
        self.powered = True
        self._runtime, self._post = runtime, post
        self._verdicts: DeferredQueue[Fields] = DeferredQueue()
        self._owed: list[tuple[str, Fields]] = []  # reports that follow from the host's requests
        self._port = runtime.reactor.listenTCP(0, _QuietSite(self, reactor=runtime.reactor), interface=host)

    def power_off(self) -> Any:
        self.powered = False
        return self._port.stopListening()

    async def tell(self, name: str, **fields: Any) -> Fields:
        if not self.powered:
            raise LinkLost("the machine is off")
        headers = {"X-Sign": f"1_{self.serial}", "Content-Encoding": "UTF-8", "Connection": "close"}
        reply = await self._post(f"/aii/{name}", {"messageId": new_id()} | fields, headers)
        answer: Fields = json.loads(reply.body) if reply.status == 200 else {}
        if "success" not in answer.get("replyMessage", ""):
            raise LinkLost(reply.summary())
        return answer

    async def ask(self, name: str, **fields: Any) -> str:
        """Report with INTERRUPT. Return the reason if the verdict is to stop, and otherwise nothing."""
        self._verdicts.pending.clear()
        await self.tell(name, monitorMode="INTERRUPT", **fields)
        try:
            verdict = await self._verdicts.get().addTimeout(_VERDICT_TIMEOUT_S, self._runtime.reactor)
        except TimeoutError:
            raise LinkLost("no verdict") from None
        return str(verdict.get("rawExceptionInfo") or verdict.get("cause", ""))

    async def connect(self) -> None:
        address = self._port.getHost()
        link = {"communicationState": "COMMUNICATING", "serviceAddr": {"ip": address.host, "port": address.port}}
        await self.tell("equipmentCommunicationStateChanged", **link, **self._identity())
        await self.tell("equipmentControlStateChanged", preControlState=self.control, curControlState="REMOTE")
        self.control = "REMOTE"
        await self.tell("dateAndTimeRequest")
        await self.tell("operatorLoginStateChanged", operatorAccount=None, loginState="LOGOUT")
        await self.tell("operatorLoginStateChanged", operatorAccount="smt-day", loginState="LOGIN")
        await self.tell("recipeStateChanged", recipe=self.recipe, recipeState="SELECTED", recipeBody=self.body)
        reel = {"type": "PSN", "value": self.reel}
        await self.tell("materialStateChanged", materialSn=reel, portNo=1, materialState="MOUNTED")
        await self.tell("toolStateChanged", toolSn=self.nozzle, portNo=1, toolState="MOUNTED")
        await self.enter("IDLE", "IDLE")

    async def enter(self, state: str, sub_state: str | None = None) -> None:
        await self.tell("equipmentProcessStateChanged", curProcessState={"state": state, "subState": sub_state})

    async def build(self, serial: str, passes: bool = True, work_s: float = 0) -> str:
        """Take one board from track-in to track-out. Return the reason if the host stops it."""
        sn = {"productSn": {"type": "PRODUCT_SN", "value": serial, "position": 0}}
        board = sn | {"productLayer": "T", "workspaceNo": "01", "recipe": self.recipe}
        if reason := await self.ask("productProcessStateChanged", productState="PRODUCT_STARTED", **board):
            return reason
        await self.enter("RUN", "EXECUTING")
        await self._runtime.sleep(work_s)
        used = {"materialSn": {"type": "PSN", "value": self.reel}, "portNo": 1, "consumedQty": 12}
        thrown = {"thrownQty": int(random.random() < 0.2)}
        await self.tell("materialConsumptionReport", **sn, materialComsumptionList=[used | thrown])
        await self.tell("toolUsageReport", **sn, toolUsageList=[{"toolSn": self.nozzle, "usageCount": 12}])
        defects = [] if passes else [{"failureCode": "OFFSET", "componentLocation": "R17"}]
        board["processResult"] = {"code": "00" if passes else "01", "defectList": defects}
        await self.tell("processDataReport", processData={"offset": round(random.gauss(0, 0.02), 3)}, **board)
        await self.tell("productProcessStateChanged", productState="PRODUCT_COMPLETED", **board)
        return ""

    async def jam(self, for_s: float) -> None:
        alarm = {"messageId": new_id(), "alarmId": "020014", "alarmInstanceId": new_id(), "alarmSeverity": "A"}
        alarm |= {"alarmCategory": "Equipment status warning", "alarmText": "供料器卡料"}
        await self.tell("alarmReport", alarmState="SET", **alarm)
        await self.enter("DOWN")
        await self._runtime.sleep(for_s)
        await self.tell("alarmReport", alarmState="CLEAR", **alarm)
        await self.enter("IDLE", "IDLE")

    async def catch_up(self) -> None:
        """Send a heartbeat, the reports that the host's requests have caused, and a sample."""
        await self.tell("heartbeatRequest")
        while self._owed:
            name, fields = self._owed.pop(0)
            await self.tell(name, **fields)
        tracing = self.trace.get("totalSample", 0) > 0
        values = self._read(self.trace["equipmentDataNameList"] if tracing else [])
        self.trace["totalSample"] = self.trace.get("totalSample", 0) - tracing
        # With its zone, since the gateway's may not be this computer's.
        now = f"{datetime.fromtimestamp(self._runtime.now()).astimezone():%Y-%m-%dT%H:%M:%S.%f%z}"
        await self.tell("equipmentDataReport", sampleNumber=1, sampleTime=now, equipmentDataValueList=values)

    def render_POST(self, request: Any) -> bytes:
        name, fields = request.path.decode().strip("/"), json.loads(request.content.read())
        reply = {"replyCode": SUCCESS, "replyMessage": "success"}
        if name in ("continueProcess", "stopProcess"):
            self._verdicts.put(fields)
        else:
            reply |= {"messageId": fields["messageId"]} | self._obey(name, fields)
        request.setHeader("Content-Type", "application/json;charset=UTF-8")
        request.setHeader("Connection", "close")
        return json.dumps(reply).encode()

    def _obey(self, name: str, fields: Fields) -> Fields:
        match name:
            case "establishCommunicationRequest":
                return self._identity()
            case "equipmentControlStateChangeRequest":
                change = {"preControlState": self.control, "curControlState": fields["controlState"]}
                self._owed.append(("equipmentControlStateChanged", change))
                self.control = fields["controlState"]
            case "recipeParameterRequest":
                return {"recipe": self.recipe, "recipeBody": self.body}
            case "equipmentDataRequest":
                return {"equipmentDataValueList": self._read(fields.get("equipmentDataNameList", []))}
            case "equipmentDataTraceRequest":
                self.trace = fields
            case "terminalDisplayMessageRequest":
                self.display = fields["textMessage"]
            case "heartbeatRequest" | "enableEventReportRequest":
                pass
            case _ if self.control != "REMOTE":
                return {"replyCode": "02011001", "replyMessage": "the machine is not under remote control"}
            case "recipeSelectRequest":
                self.recipe = fields["recipe"]
                self._owed.append(("recipeStateChanged", {"recipe": self.recipe, "recipeState": "SELECTED"}))
            case "recipeParameterSetRequest":
                self.body = fields["recipeBody"]
                change = {"recipe": fields["recipe"], "recipeState": "PARAMETER MODIFIED", "recipeBody": self.body}
                self._owed.append(("recipeStateChanged", change))
            case "equipmentDataChangeRequest" if isinstance(fields["equipmentDataValueList"], dict):
                self.values |= fields["equipmentDataValueList"]
            case "equipmentStartRequest" | "equipmentStopRequest":
                self.running = name == "equipmentStartRequest"
            case _:
                return {"replyCode": "11001001", "replyMessage": "the machine cannot do that"}
        return {}

    def _identity(self) -> Fields:
        return {"equipmentModelName": "Simulated placer", "softwareVersion": "1.0"}

    def _read(self, names: list[str]) -> Fields:
        values = {name: self.values.get(name) for name in names or self.values}
        return {name: round(random.gauss(v, 0.3), 2) if type(v) is float else v for name, v in values.items()}


async def _work(context: SimulatorContext, machine: Machine) -> None:
    await machine.connect()
    await context.api("PUT", f"tools/{machine.nozzle}", {"name": "Nozzle", "life": 500_000, "warning": 450_000})
    while True:
        await machine.catch_up()
        serial, luck = context.serial(), random.random()
        if luck < 0.05:
            await context.api("PUT", f"cells/{serial}", {"status": "Hold"})
        if luck > 0.95:
            await machine.jam(8 / context.speed)
        elif not machine.running or await machine.build(serial, random.random() > 0.05, 3 / context.speed):
            await machine.enter("IDLE", "IDLE")
            await context.pause(3)


async def _run(context: SimulatorContext, machine: Machine) -> None:
    while machine.powered:
        try:
            await _work(context, machine)
        except LinkLost:
            if machine.powered:
                await context.pause(2)


async def simulate(context: SimulatorContext) -> None:
    """Placers that ask before each board. Now and then a board is on Hold or fails, or a feeder jams."""
    placers = [
        Machine(f"SMT_{n + 1:02}", context.runtime, context.post, context.addresses["devices"][0])
        for n in range(2 * context.scale)
    ]
    runs = [Deferred.fromCoroutine(_run(context, each)) for each in placers]
    ended: Deferred[object] = Deferred()
    for run in runs:
        run.addErrback(lambda failure: None if ended.called else ended.errback(failure))
    try:
        await ended
    finally:
        for placer, run in zip(placers, runs, strict=True):
            placer.power_off()
            run.cancel()
