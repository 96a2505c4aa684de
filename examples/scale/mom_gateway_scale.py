"""Scales that post the weight of each cell, and a destination that appends events to a file."""

import json
import os
from collections.abc import Sequence

from msgspec import Struct
from twisted.internet.threads import deferToThread

from gateway import plugin as api


class ScaleSettings(api.Section, frozen=True):
    most_g: float = 1000


class Weighing(Struct):
    scale: str
    serial: str
    grams: float
    time: str = ""


WEIGHTS = api.Table("scale.weights", float)  # by serial


def weigh(txn: api.Transaction, weighing: Weighing, most_g: float) -> None:
    if not 0 < weighing.grams <= most_g:
        raise api.Refusal(f"grams: {weighing.grams:g} is not between 0 and {most_g:g}")
    api.contact(txn, weighing.scale, "scale")

    def record() -> None:
        WEIGHTS.put(txn, weighing.serial, weighing.grams)
        data = {"equipment": weighing.scale, "serial": weighing.serial, "grams": weighing.grams}
        txn.emit("scale.weighed", weighing.serial, data)

    api.once(txn, weighing.scale, api.mark([weighing.serial, weighing.grams], weighing.time), record)


def setup(gateway: api.Gateway) -> None:
    most_g = gateway.section(ScaleSettings).most_g

    @gateway.devices.route("POST", "/scale/weighings", body=Weighing)
    async def post_weighing(call: api.Call) -> object:
        """Record a weight. The answer leaves once it is on disk."""
        await gateway.write(weigh, call.json(Weighing), most_g)
        return {"ok": True}

    @gateway.api.route("GET", "/scale/weights/<serial>")
    def get_weight(call: api.Call, serial: str) -> object:
        """The last weight of a cell."""
        if (grams := WEIGHTS.get(gateway.view(), serial)) is None:
            raise api.NotFound("this cell has not been weighed")
        return {"grams": grams}


class FileSender(api.Sender):
    def __init__(self, gateway: api.Gateway, settings: api.DestinationSettings) -> None:
        self._path = settings.url.removeprefix("file://")

    async def send(self, events: Sequence[api.Event]) -> None:
        lines = [json.dumps({"id": each.id, "type": each.type, "data": each.data}) + "\n" for each in events]
        try:
            await deferToThread(self._append, lines)
        except OSError as error:
            raise api.Unwell(f"cannot write to {self._path}: {error.strerror}") from None

    def _append(self, lines: list[str]) -> None:
        with open(self._path, "a") as file:
            file.writelines(lines)
            file.flush()
            os.fsync(file.fileno())


plugin = api.Plugin(
    setup,
    sections={"scale": ScaleSettings},
    destinations={"file": api.DestinationKind(api.DestinationSettings, FileSender)},
)
