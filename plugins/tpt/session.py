"""One cabinet's conversation: a frame comes in, the plant changes, and an ack is made. No socket."""

from contextlib import suppress
from functools import partial
from typing import Any

import msgspec
import txaio

from gateway.base.errors import BadInput, OverLimit, Refusal, quoted
from gateway.intake.char_length import is_whole
from gateway.intake.coerce import conform, fold
from gateway.intake.json_reader import JsonReader
from gateway.intake.times import read_time
from gateway.net.backpressure import Arrivals, Turns
from gateway.plugin import Gateway
from plugins.tpt import handlers
from plugins.tpt.cabinets import Cabinets, Line
from plugins.tpt.commands import Commander
from plugins.tpt.handlers import HANDLERS, PROTOCOL
from plugins.tpt.messages import CleanStatus, CommandAck, Envelope, Link, loosely, read_channel, read_mode, salvage
from plugins.tpt.replies import Ack, Composer
from plugins.tpt.settings import TptSettings

_COMMAND_ACKS = ("START_ACK", "STOP_ACK", "PAUSE_ACK", "RESUME_ACK")
_KINDS = {fold(kind): kind for kind in ("LINK", *HANDLERS, *_COMMAND_ACKS)}
_decode_clean_status = msgspec.json.Decoder(CleanStatus).decode


class Desk:
    """What all sessions share."""

    def __init__(self, gateway: Gateway, cabinets: Cabinets, commander: Commander) -> None:
        self.gateway, self.cabinets, self.commander = gateway, cabinets, commander
        self.settings, self.limits = gateway.section(TptSettings), gateway.settings.limits
        self.reader = JsonReader(self.settings.code_page, self.limits.json_depth, ["record_path"])
        self.is_whole = partial(is_whole, self.reader)
        self.composer = Composer(gateway)
        self.turns = Turns(gateway.runtime)
        self.arrivals = Arrivals(128 * self.limits.frame_bytes, "128 times limits.frame_bytes")


class Session:
    log = txaio.make_logger()

    def __init__(self, desk: Desk, line: Line, address: str) -> None:
        self.name = ""
        self.peer = desk.gateway.traffic.peer(PROTOCOL, address)
        self._desk, self._line, self._address = desk, line, address
        self._apply = desk.gateway.store.apply

    def receive(self, frames: list[bytes]) -> list[Ack]:
        """Handle frames in order, and return their acks, which must wait for the next commit."""
        if (acks := self._clean_statuses(frames)) is not None:
            self.peer.record("in", frames)
            return acks
        acks = []
        for frame in frames:
            ack, note = self._receive_one(frame)
            self.peer.record("in", [frame], note)
            if ack is not None:
                acks.append(ack)
        return acks

    def _clean_statuses(self, frames: list[bytes]) -> list[Ack] | None:
        """The short way. Whatever it cannot take, for any reason, goes the long way and is explained there."""
        name, longest, messages = self.name, self._desk.limits.identifier_chars, []
        try:
            for frame in frames:
                message = _decode_clean_status(frame)
                plain = message.msg_id.isalnum() and message.state.isalpha() and len(frame) < longest
                if not (plain and name and message.work_station_name == name):
                    return None
                messages.append(message)
            numbers = self._apply(handlers.statuses, messages)
        except Exception:
            return None
        return self._desk.composer.status_acks(name, messages, numbers)

    def _receive_one(self, frame: bytes) -> tuple[Ack | None, str]:
        """The ack, if one is due, and a note for the traffic log."""
        desk = self._desk
        fields: dict[str, Any] | None = None
        kind = ""
        try:
            fields, repairs = desk.reader.read(frame)
            kind = fields.get("type", "")
            if type(kind) is not str or kind not in HANDLERS:
                kind = _kind(fields)
            return self._handle(kind, fields), ("repaired: " + ", ".join(repairs) if repairs else "")
        except Refusal as refusal:
            cause = str(refusal)
            if isinstance(refusal, OverLimit):
                desk.gateway.meters.limits_reached[refusal.limit] += 1
        except Exception:
            self.log.failure("A TPT message failed")
            cause = "the gateway failed; its log has the cause"
        if fields is None:
            return self.refuse(salvage(frame), cause), f"unreadable: {cause}"
        return self.refuse(fields, cause), f"refused: {cause}"

    def refuse(self, fields: dict[str, Any], cause: str) -> Ack | None:
        """An NG that names as much of the message as can be made out. An ack is never answered."""
        kind, channel = _kind(fields), None
        if kind.endswith("ACK"):
            return None
        with suppress(BadInput):
            channel = read_channel(loosely(fields, "channel"), self._desk.limits.channels)
        name = self.name or loosely(fields, "work_station_name")
        ack = self._desk.composer.ack(kind or "ERROR", name, loosely(fields, "msg_id"), channel, cause)
        if channel is None and (as_sent := loosely(fields, "channel")):
            ack.channel = as_sent
        return ack

    def end(self) -> None:
        if self.name:
            self._desk.cabinets.unlink(self.name, self._line)

    def _handle(self, kind: str, fields: dict[str, Any]) -> Ack | None:
        desk, longest = self._desk, self._desk.limits.identifier_chars
        if kind in HANDLERS:
            shape, handler = HANDLERS[kind]
            message = conform(fields, shape, longest)
            if message.work_station_name != self.name:
                raise self._wrong_name(message.work_station_name)
            return desk.composer.ack(kind, self.name, message.msg_id, self._apply(handler, message))
        if kind == "LINK":
            return self._link(conform(fields, Link, longest))
        if kind in _COMMAND_ACKS:
            answer = conform(fields, CommandAck, longest)
            if not self.name or answer.work_station_name not in ("", self.name):
                raise self._wrong_name(answer.work_station_name)
            desk.commander.answered(self.name, answer)
        elif not kind.endswith("ACK"):
            cause = f"expected LINK, STATUS, STATUS_ALL or REPORT, got {quoted(kind)}" if kind else "missing"
            raise BadInput(f"type: {cause}")
        return None

    def _link(self, message: Link) -> Ack:
        desk, name = self._desk, message.work_station_name
        if self.name not in ("", name):
            raise self._wrong_name(name)
        handler = partial(handlers.link, message=message, address=self._line.host)
        # To be reached by a STOP, a cabinet must be able to link while the store is full.
        desk.gateway.store.insist(handler)
        self.name, self._line.online = name, read_mode(message.state) != "Offline"
        self.peer = desk.gateway.traffic.peer(PROTOCOL, self._address, name)
        desk.cabinets.link(name, self._line)
        self._compare_clocks(message)
        return desk.composer.ack("LINK", name, message.msg_id, None)

    def _compare_clocks(self, message: Envelope) -> None:
        gateway = self._desk.gateway
        with suppress(BadInput):
            sent_at = read_time(message.timestamp, gateway.stamper.zone, near=gateway.runtime.now())
            gateway.presence.heard(self.name, sent_at=sent_at.timestamp())

    def _wrong_name(self, name: str) -> Refusal:
        if not self.name:
            return Refusal("this connection has not linked yet; send LINK first")
        return Refusal(f"work_station_name: this connection linked as {quoted(self.name)}, not {quoted(name)}")


def _kind(fields: dict[str, Any]) -> str:
    word = loosely(fields, "type")[:64]
    return _KINDS.get(fold(word), word.upper())
