"""Inspection devices for the demo and for tests."""

import random
import uuid
from datetime import datetime

from twisted.internet.defer import Deferred, gatherResults

from gateway.plugin import SimulatorContext
from plugins.inspection.routes import ALARM, BASE, RESULT, STATUS

_DEFECTS = {11: "焊缝气孔", 12: "Weld seam too narrow", 23: "Scratch on the can"}
_TROUBLES = ((17, 3, "卡料", "Clear the feeder"), (42, 5, "Safety door open", "Close the door and reset"))


class Device:
    """Each method sends one report, and returns whether the gateway took it."""

    def __init__(self, context: SimulatorContext, code: str) -> None:
        self._context, self._code = context, code

    async def result(self, serial: str, defect: int = 0, order: str = "") -> bool:
        fields = {"out_barcode": serial, "seat_code": 1, "order_no": order, "product_type": 1}
        fields |= {"detection_scheme": "WELD-A", "detection_type": "weld seam", "detection_result": not defect}
        fields |= {"detection_detail": f"width={random.gauss(1.2, 0.03):.2f}"}
        return await self._send(RESULT, fields | {"error_code": defect, "error_message": _DEFECTS.get(defect, "")})

    async def status(self, word: str) -> bool:
        kind = "CONTROLSTATE" if word in ("Manual", "Auto") else "OPRTATIONSTATE"
        return await self._send(STATUS, {"status_type": kind, "status_code": word})

    async def alarm(self, alarm_id: str, code: int = 0, level: int = 0, text: str = "", advice: str = "") -> bool:
        fields = {"alarm_code": code, "alarm_type": level, "alarm_message": text, "alarm_operation": advice}
        return await self._send(ALARM, fields | {"id": alarm_id})

    async def _send(self, route: str, fields: dict[str, object]) -> bool:
        now = datetime.fromtimestamp(self._context.runtime.now()).astimezone()
        head = {"id": uuid.uuid4().hex, "device_name": "Weld camera", "device_code": self._code, "line_code": "L1"}
        reply = await self._context.post(
            BASE + route, head | fields | {"createon": now.isoformat(), "createuser": "op1"}
        )
        return reply.status == 200 and reply.body.startswith(b'{"tag":1')


async def simulate(context: SimulatorContext) -> None:
    """Weld cameras that pass most cells, retest the others, and now and then stop with an alarm."""
    devices = [Device(context, f"AOI-{n + 1}") for n in range(2 * context.scale)]
    await gatherResults([Deferred.fromCoroutine(_work(context, device)) for device in devices], consumeErrors=True)


async def _work(context: SimulatorContext, device: Device) -> None:
    while True:
        while not (await device.status("Auto") and await device.status("Operation")):
            await context.pause(1)
        for _ in range(random.randint(40, 120)):
            serial, defect = context.serial(), random.choice(list(_DEFECTS)) if random.random() < 0.05 else 0
            await device.result(serial, defect)
            await context.pause(random.uniform(0.8, 1.4))
            if defect and random.random() < 0.5:
                await device.result(serial)
        alarm_id = uuid.uuid4().hex
        await device.alarm(alarm_id, *random.choice(_TROUBLES))
        await device.status("Warn")
        await context.pause(random.uniform(5, 15))
        while not await device.alarm(alarm_id):
            await context.pause(1)
