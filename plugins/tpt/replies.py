"""The messages that the gateway sends."""

import secrets
from itertools import count
from typing import Any

from msgspec import UNSET, Struct, UnsetType

from gateway.intake.json_reader import ascii_json
from gateway.plant.cycling.channels import label
from gateway.plugin import Gateway
from plugins.tpt.messages import CleanStatus


class Ack(Struct, gc=False):
    """The answer to one message of a cabinet."""

    type: str
    timestamp: str
    msg_id: str
    work_station_name: str
    reply_to: str
    channel: str | UnsetType
    ack: str
    message: str


class MessageBuilder:
    """Builds acks and commands, with their ids and times."""

    def __init__(self, gateway: Gateway) -> None:
        self._now, self._stamp = gateway.runtime.now, gateway.time_formatter.seconds
        self._ids = count(secrets.randbits(63))

    def ack(self, kind: str, name: str, reply_to: str, channel: int | None, refusal: str = "") -> Ack:
        return Ack(
            type=kind + "_ACK",
            timestamp=self._stamp(self._now()),
            msg_id=f"{next(self._ids):016X}",
            work_station_name=name,
            reply_to=reply_to,
            channel=label(channel) if channel else UNSET,
            ack="NG" if refusal else "OK",
            message=refusal,
        )

    def status_acks(self, name: str, messages: list[CleanStatus], channels: list[int]) -> list[Ack]:
        now, ids = self._stamp(self._now()), self._ids
        return [
            Ack("STATUS_ACK", now, f"{next(ids):016X}", name, message.msg_id, label(channel), "OK", "")
            for message, channel in zip(messages, channels, strict=True)
        ]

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
