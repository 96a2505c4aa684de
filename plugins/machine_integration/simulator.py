"""Aging ovens with their warehouse system, for the demo."""

import random
import secrets
from datetime import UTC, datetime
from itertools import count
from typing import Any
from uuid import uuid4

import msgspec
from twisted.internet.defer import Deferred, FirstError, gatherResults

from gateway.plugin import SimulatorContext
from plugins.machine_integration.equipment_handlers import NOBODY
from plugins.machine_integration.grading_simulator import RACK, TESTER, GradingLine
from plugins.machine_integration.replies import STATUS_NUMBERS, Fields
from plugins.machine_integration.settings import BASE

_CELLS_IN_A_TRAY = 24
_LOWEST_V, _HIGHEST_V = 3.62, 3.78
_HEARTBEAT_S = 5
_TRAYS_BETWEEN_SLIPS = 10


class Oven:
    """A simulated aging oven."""

    def __init__(self, context: SimulatorContext, code: str) -> None:
        self._context, self._code = context, code
        self._lot = secrets.token_hex(2).upper()

    async def call(self, interface: str, sloppy: bool = False, **fields: Any) -> Fields:
        """Send the same request until the gateway takes it, as real equipment does."""
        now = datetime.fromtimestamp(self._context.runtime.now(), UTC).isoformat(timespec="milliseconds")
        head = {"SessionId": str(uuid4()), "RequestTime": now, "Software": "simulator", "EquipmentCode": self._code}
        body = msgspec.json.encode(head | fields)
        body = body[:-1] + b",}" if sloppy else body
        while (answer := await self._context.post(BASE + interface, body)).status != 200:
            await self._context.pause(1)
        return msgspec.json.decode(answer.body, type=Fields)

    async def go_online(self) -> None:
        await self.call("EqptRun", EmployeeNo=NOBODY, Password=NOBODY, EquipmentModel="0")

    async def report(self, state: str) -> None:
        await self.call("EqptStatus", LocationID="NA", StatusCode=state, ReasonCode=state)

    async def beat(self) -> None:
        while True:
            await self._context.pause(_HEARTBEAT_S)
            if (await self.call("EqptAlive")).get("KeyFlag") == "98":
                await self.go_online()

    async def work(self) -> None:
        await self.go_online()
        probe = {"PartNo": f"PROBE-{self._code}", "Location": "OCV", "PartName": "Voltage probe"}
        await self.call("PartUpload", PartInfo=[probe | {"UseLifetime": "50000", "WarningLife": "2000"}])
        for number in count(1):
            await self.report("Waiting")
            if number % _TRAYS_BETWEEN_SLIPS == 1:
                await self.slip()
            await self._context.pause(random.uniform(0.5, 2))
            await self.age(f"T{self._lot}{number:04}")

    async def age(self, tray: str) -> None:
        serials = [self._context.serial() for _ in range(_CELLS_IN_A_TRAY)]
        cells = [{"SerialNo": serial, "PositionNo": place} for place, serial in enumerate(serials, 1)]
        if not (await self.call("AgingInput", OpFlag=0, TrayBarcode=tray, SerialNos=cells))["Success"]:
            return
        await self.report("Running")
        await self._context.pause(random.uniform(6, 12))
        if random.random() < 0.15:
            await self.overheat()
        results = [_measured(serial, place) for place, serial in enumerate(serials, 1)]
        while not (await self.call("AgingOutput", OpFlag=0, TrayBarcode=tray, SerialNos=results))["Success"]:
            await self._context.pause(10)
        contents = (await self.call("TrayCellsStatus", TrayBarcode=tray, SceneType="3"))["SerialNos"]
        for cell in contents:
            if cell["SerialNoStatus"] == STATUS_NUMBERS["NG"]:
                await self.call("TrayCellUnbind", TrayBarcode=tray, SerialNos=[{"SerialNo": cell["SerialNo"]}])
        await self.call("TrayUnbind", OpFlag=0, TrayBarcode=tray)

    async def slip(self) -> None:
        """One request that needs mending, and one that is refused: a misread barcode names a tray without cells."""
        await self.call("EqptAlive", sloppy=True)
        await self.call("TrayCellsStatus", TrayBarcode="NOREAD", SceneType="1")

    async def overheat(self) -> None:
        alert = {"AlertCode": "E204", "AlertDescription": "二区温度过高"}
        await self.call("EqptAlert", AlertInfo=[alert | {"AlertReset": "1"}])
        await self.report("Alerting")
        await self._context.pause(8)
        await self.call("EqptAlert", AlertInfo=[alert | {"AlertReset": "0"}])
        await self.report("Running")


def _measured(serial: str, place: int) -> Fields:
    volts = random.gauss(3.7, 0.035)
    good = _LOWEST_V <= volts <= _HIGHEST_V
    parameter = {
        "ParamterCode": "OCV",
        "ParameterDesc": "Open-circuit voltage",
        "Value": f"{volts:.4f}",
        "LowerLimit": str(_LOWEST_V),
        "UpperLimit": str(_HIGHEST_V),
        "ParameterResult": "ok" if good else "ng",
        "DefectCode": "" if good else "OCV-RANGE",
    }
    return {"SerialNo": serial, "SlotNo": place, "SerialNoResult": good, "ParameterInfo": [parameter]}


async def simulate(context: SimulatorContext) -> None:
    """Each oven takes a tray in, measures it, picks out the NG cells and empties it. Now and then one overheats.

    Beside them runs a line with a control plan.
    """
    ovens = [Oven(context, f"OVEN-{number + 1}") for number in range(2 * context.scale)]
    tasks = [Deferred.fromCoroutine(task()) for oven in ovens for task in (oven.work, oven.beat)]
    tester, rack = Oven(context, TESTER), Oven(context, RACK)
    line = GradingLine(context, tester.call, rack.call)
    tasks += [Deferred.fromCoroutine(task()) for task in (line.work, tester.beat, rack.beat)]
    try:
        await gatherResults(tasks, consumeErrors=True)
    except FirstError as error:  # a cancellation arrives wrapped, too
        error.subFailure.raiseException()
    finally:
        for task in tasks:
            task.cancel()
