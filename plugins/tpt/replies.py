"""The messages that the gateway sends."""

import secrets
from itertools import count
from typing import Any

from msgspec import Struct

from gateway.intake.documents import ascii_json
from gateway.plant.channels import label
from gateway.plugin import Gateway


class Ack(Struct, kw_only=True, omit_defaults=True, gc=False):
    type: str
    timestamp: str
    msg_id: str
    work_station_name: str
    reply_to: str
    channel: str = ""
    ack: str
    message: str


class Composer:
    def __init__(self, gateway: Gateway) -> None:
        self._now, self._stamp = gateway.runtime.now, gateway.stamper.seconds
        self._ids = count(secrets.randbits(63))

    def ack(self, kind: str, name: str, reply_to: str, channel: int | None, refusal: str = "") -> Ack:
        return Ack(
            type=kind + "_ACK",
            timestamp=self._stamp(self._now()),
            msg_id=f"{next(self._ids):016X}",
            work_station_name=name,
            reply_to=reply_to,
            channel=label(channel) if channel else "",
            ack="NG" if refusal else "OK",
            message=refusal,
        )

    def command_id(self) -> str:
        """Sixteen hex digits that rise with time, and do not recur after a restart."""
        return f"{int(self._now()):08X}{next(self._ids) % 2**32:08X}"

    def command(self, kind: str, name: str, msg_id: str, **fields: Any) -> bytes:
        head = {
            "type": kind,
            "timestamp": self._stamp(self._now()),
            "msg_id": msg_id,
            "work_station_name": name,
        }
        return ascii_json(head | fields)
