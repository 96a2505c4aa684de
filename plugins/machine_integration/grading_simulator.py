"""A line with a control plan, for the demo: filling, OCV1, rest, OCV2 and sorting, with retests and a bad lot."""

import json
import random
import secrets
from collections.abc import Awaitable, Callable
from itertools import count
from typing import Any
from uuid import uuid4

from gateway.plugin import SimulatorContext
from plugins.machine_integration.replies import STATUS_NUMBERS, Fields

Call = Callable[..., Awaitable[Fields]]

PRODUCT, TESTER, RACK = "DEMO-CELL", "OCV-1", "RACK-1"
_PLAN = {
    "steps": [
        {"process": "OCV1", "equipment": [TESTER], "limits": {"OCV": [3.6, 3.8]}, "retests": 1},
        {"process": "REST", "equipment": [RACK]},
        {
            "process": "OCV2",
            "equipment": [TESTER],
            "derive": {"DROP": "(OCV1.OCV - OCV2.OCV) * 1000"},
            "limits": {"DROP": [None, 25]},
        },
    ],
    "grades": [{"grade": "A", "when": "OCV2.DROP <= 10"}, {"grade": "B"}],
}
_CELLS_IN_A_TRAY = 12
_TRAYS_OF_A_LOT = 2
_BAD_LOT = 2


class GradingLine:
    """Takes one tray after another through the plan. The second lot of electrolyte turns out to be bad."""

    def __init__(self, context: SimulatorContext, tester: Call, rack: Call) -> None:
        self._context, self._tester, self._rack = context, tester, rack
        self._run = secrets.token_hex(2).upper()

    async def work(self) -> None:
        if not await self._office("PUT", f"plans/{PRODUCT}", _PLAN):
            return
        for number in count():
            lot_number, place = divmod(number, _TRAYS_OF_A_LOT)
            lot, is_bad = f"EL-{self._run}-{lot_number + 1}", lot_number + 1 == _BAD_LOT
            await self._make(f"G{self._run}{number + 1:04}", lot, drop_v=0.019 if is_bad else 0.008)
            if is_bad and place == _TRAYS_OF_A_LOT - 1:
                hold = await self._office("POST", "holds", {"material": lot, "reason": "water in the electrolyte"})
                if hold:
                    self._context.say(f"lot {lot} is bad: hold {hold['id']} has its {hold['cells']} cells")

    async def _make(self, tray: str, lot: str, drop_v: float) -> None:
        volts = {self._context.serial(): random.gauss(3.7, 0.02) for _ in range(_CELLS_IN_A_TRAY)}
        for serial in volts:
            await self._office("PUT", f"cells/{serial}", {"product": PRODUCT})
        await self._office("PUT", f"trays/{tray}", {"cells": [{"serial": serial} for serial in volts]})
        use = {"materialSn": {"type": "LOT", "value": lot}, "consumedQty": 5 * len(volts)}
        report = {"productSn": {"type": "SUBLOT_SN", "value": tray}, "materialComsumptionList": [use]}
        await self._context.post(
            "/aii/materialConsumptionReport", report | {"messageId": uuid4().hex}, {"X-Sign": "1_FILL-1"}
        )
        await self._visit(self._tester, tray, volts | {random.choice(list(volts)): 2.1})  # one probe has no contact
        await self._visit(self._tester, tray, volts)
        await self._visit(self._rack, tray, {}, 6)
        rested = {serial: value - abs(random.gauss(drop_v, 0.005)) for serial, value in volts.items()}
        await self._visit(self._tester, tray, rested)
        for cell in (await self._tester("TrayCellsStatus", TrayBarcode=tray, SceneType="3"))["SerialNos"]:
            if cell["SerialNoStatus"] == STATUS_NUMBERS["NG"]:
                scrap = {"action": "scrap", "reason": "self-discharge"}
                await self._office("POST", f"cells/{cell['SerialNo']}/disposition", scrap)
        await self._tester("TrayUnbind", OpFlag=0, TrayBarcode=tray)

    async def _visit(self, machine: Call, tray: str, volts: dict[str, float], seconds: float = 1) -> None:
        """The machine passes every cell, and leaves the judging to the plan."""
        if (await machine("AgingInput", TrayBarcode=tray))["Success"]:
            await self._context.pause(seconds)
            results = [
                {
                    "SerialNo": serial,
                    "SerialNoResult": True,
                    "ParameterInfo": [{"ParamterCode": "OCV", "Value": f"{value:.4f}"}],
                }
                for serial, value in volts.items()
            ]
            await machine("AgingOutput", TrayBarcode=tray, SerialNos=results)

    async def _office(self, method: str, path: str, body: object) -> Any:
        """The answer, or None if it is a refusal."""
        while (reply := await self._context.api(method, path, body)).status in (0, 503):
            await self._context.pause(1)
        return json.loads(reply.body) if reply.status < 300 else None
