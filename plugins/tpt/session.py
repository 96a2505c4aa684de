"""One cabinet's conversation: a frame comes in, the plant changes, and an ack is made. No socket."""

from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import msgspec
import txaio

from gateway.base.errors import OverLimit
from gateway.intake.char_length import is_whole
from gateway.intake.json_reader import JsonReader
from gateway.net.backpressure import BufferBudget, ReadScheduler
from gateway.plugin import BadInput, Gateway, Refusal, coerce, coerce_report, normalize_key, quoted, read_time
from plugins.tpt import handlers
from plugins.tpt.cabinets import CabinetLink, Cabinets
from plugins.tpt.commands import Commander
from plugins.tpt.handlers import HANDLERS, PROTOCOL
from plugins.tpt.messages import (
    CleanStatus,
    CommandAck,
    Envelope,
    Link,
    legible_fields,
    raw_field,
    read_channel,
    read_mode,
)
from plugins.tpt.replies import Ack, MessageBuilder
from plugins.tpt.settings import TptSettings

_COMMAND_ACKS = ("START_ACK", "STOP_ACK", "PAUSE_ACK", "RESUME_ACK")
T = TypeVar("T")
_KINDS = {normalize_key(kind): kind for kind in ("LINK", *HANDLERS, *_COMMAND_ACKS)}
_decode_clean_status = msgspec.json.Decoder(CleanStatus).decode


class SharedState:
    """What all sessions share."""

    def __init__(self, gateway: Gateway, cabinets: Cabinets, commander: Commander) -> None:
        self.gateway, self.cabinets, self.commander = gateway, cabinets, commander
        self.settings, self.limits = gateway.section(TptSettings), gateway.settings.limits
        self.reader = JsonReader(self.settings.code_page, self.limits.json_depth, ["record_path"], bare_values=True)
        self.is_whole = partial(is_whole, self.reader)
        self.builder = MessageBuilder(gateway)
        self.read_scheduler = ReadScheduler(gateway.runtime)
        self.buffer_budget = BufferBudget(128 * self.limits.frame_bytes, "128 times limits.frame_bytes")


class Session:
    """The state of one connection's protocol: its name, once it has linked."""

    log = txaio.make_logger()

    def __init__(self, shared: SharedState, connection: CabinetLink, address: str) -> None:
        self.name = ""
        self.peer = shared.gateway.traffic.peer(PROTOCOL, address)
        self._shared, self._connection, self._address = shared, connection, address
        self._apply = shared.gateway.store.apply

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
        """The fast path for well-formed STATUS frames. Anything else takes the general path, which explains it."""
        name, longest, messages = self.name, self._shared.limits.identifier_chars, []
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
        return self._shared.builder.status_acks(name, messages, numbers)

    def _receive_one(self, frame: bytes) -> tuple[Ack | None, str]:
        """The ack, if one is due, and a note for the traffic log."""
        shared = self._shared
        fields: dict[str, Any] | None = None
        kind = ""
        try:
            fields, repairs = shared.reader.read(frame)
            kind = fields.get("type", "")
            if type(kind) is not str or kind not in HANDLERS:
                kind = _kind(fields)
            notes = ["repaired: " + ", ".join(repairs)] if repairs else []
            return self._handle(kind, fields, notes), "; ".join(notes)
        except Refusal as refusal:
            cause = str(refusal)
            if isinstance(refusal, OverLimit):
                shared.gateway.metrics.limits_reached[refusal.limit] += 1
        except Exception:
            self.log.failure("A TPT message failed")
            cause = "the gateway failed; its log has the cause"
        if fields is None:
            return self.refuse(legible_fields(frame), cause), f"unreadable: {cause}"
        return self.refuse(fields, cause), f"refused: {cause}"

    def refuse(self, fields: dict[str, Any], cause: str) -> Ack | None:
        """An NG that names as much of the message as can be made out. An ack is never answered."""
        kind, channel = _kind(fields), None
        if kind.endswith("ACK"):
            return None
        with suppress(BadInput):
            channel = read_channel(raw_field(fields, "channel"), self._shared.limits.channels)
        name = self.name or raw_field(fields, "work_station_name")
        ack = self._shared.builder.ack(kind or "ERROR", name, raw_field(fields, "msg_id"), channel, cause)
        if channel is None and (as_sent := raw_field(fields, "channel")):
            ack.channel = as_sent
        return ack

    def end(self) -> None:
        if self.name:
            self._shared.cabinets.unlink(self.name, self._connection)

    def _read(self, fields: dict[str, Any], shape: type[T], notes: list[str]) -> T:
        message, warning = coerce_report(fields, shape, self._shared.limits.identifier_chars)
        if warning:
            notes.append(f"warning: {warning}")
        return message

    def _handle(self, kind: str, fields: dict[str, Any], notes: list[str]) -> Ack | None:
        shared, longest = self._shared, self._shared.limits.identifier_chars
        if kind in HANDLERS:
            shape, handler = HANDLERS[kind]
            message = self._read(fields, shape, notes)
            if message.work_station_name != self.name:
                raise self._wrong_name(message.work_station_name)
            return shared.builder.ack(kind, self.name, message.msg_id, self._apply(handler, message))
        if kind == "LINK":
            return self._link(self._read(fields, Link, notes))
        if kind in _COMMAND_ACKS:
            answer = coerce(fields, CommandAck, longest)
            if not self.name or answer.work_station_name not in ("", self.name):
                raise self._wrong_name(answer.work_station_name)
            shared.commander.answered(self.name, answer)
        elif not kind.endswith("ACK"):
            cause = f"expected LINK, STATUS, STATUS_ALL or REPORT, got {quoted(kind)}" if kind else "missing"
            raise BadInput(f"type: {cause}")
        return None

    def _link(self, message: Link) -> Ack:
        shared, name = self._shared, message.work_station_name
        if self.name not in ("", name):
            raise self._wrong_name(name)
        handler = partial(handlers.link, message=message, address=self._connection.host)
        # To be reached by a STOP, a cabinet must be able to link while the store is full.
        shared.gateway.store.apply_or_retry(handler)
        self.name, self._connection.online = name, read_mode(message.state) != "Offline"
        self.peer = shared.gateway.traffic.peer(PROTOCOL, self._address, name)
        shared.cabinets.link(name, self._connection)
        self._compare_clocks(message)
        return shared.builder.ack("LINK", name, message.msg_id, None)

    def _compare_clocks(self, message: Envelope) -> None:
        gateway = self._shared.gateway
        with suppress(BadInput):
            sent_at = read_time(message.timestamp, gateway.zone, near=gateway.runtime.now())
            gateway.presence.mark_seen(self.name, sent_at=sent_at.timestamp())

    def _wrong_name(self, name: str) -> Refusal:
        if not self.name:
            return Refusal("this connection has not linked yet; send LINK first")
        return Refusal(f"work_station_name: this connection linked as {quoted(self.name)}, not {quoted(name)}")


def _kind(fields: dict[str, Any]) -> str:
    word = raw_field(fields, "type")[:64]
    return _KINDS.get(normalize_key(word), word.upper())
