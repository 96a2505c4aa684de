"""What the HTTP dialects of equipment share: intake, the traffic log, meters, presence and the reply.

dialect = Dialect(gateway, "inspection", offline_after_s=300)

@gateway.devices.route("POST", "/records", body=Record)
def records(call: Call) -> object:
    return dialect.serve(call, "records", handle, refuse)

async def handle(visit: Visit) -> object:
    record = visit.read(Record)
    visit.equipment = record.device_code
    await gateway.write(keep, record, mark_message(record, "sent_at"))
    visit.mark_seen(record.sent_at)
    return {"ok": True}

def refuse(visit: Visit, refusal: Refusal) -> object:
    return {"ok": False, "id": visit.loosely("id"), "reason": str(refusal)}
"""

import re
from collections.abc import Awaitable, Callable
from typing import Any, Protocol, TypeVar

import msgspec
import txaio
from twisted.internet.defer import DeferredLock

from gateway.app.presence import Presence
from gateway.base.errors import BadInput, OverLimit, Refusal, StoreUnavailable
from gateway.base.metrics import Metrics
from gateway.base.runtime import Runtime
from gateway.config.settings import Settings
from gateway.intake.coerce import coerce, normalize_key
from gateway.intake.json_reader import ascii_json
from gateway.intake.redact import MASK, before_password, may_hold_password, password_in, without_passwords
from gateway.intake.text import as_declared
from gateway.intake.times import TimeFormatter, read_time
from gateway.logs.traffic import Traffic
from gateway.store.dedup import Mark, mark
from gateway.web.call import Call, Response
from gateway.web.router import Router

T = TypeVar("T")
_PAIR = re.compile(r'"([\w -]{1,40})"\s{0,8}[:：]\s{0,8}"([^"\\]{0,512})"')
_SALVAGED_CHARS = 64 * 1024
_LARGE_BYTES = 128 * 1024  # mending more than this would hold up the other devices, so a thread reads it


class Host(Protocol):
    """What a dialect needs of the gateway."""

    devices: Router
    runtime: Runtime
    presence: Presence
    traffic: Traffic
    metrics: Metrics
    time_formatter: TimeFormatter

    @property
    def settings(self) -> Settings: ...


class InternalError(Refusal):
    """A fault of the gateway's own."""

    status = 500
    code = "internal_error"


class DeviceRequest:
    """One request of a device."""

    def __init__(self, endpoint: "DeviceEndpoint", call: Call) -> None:
        self.call = call
        self.equipment = ""  # set it as soon as it is known: it heads the lines in the traffic log
        self.fields: dict[str, Any] = {}  # the body with its passwords masked, or what is legible of a broken one
        self.unmasked: dict[str, Any] = {}  # never log or store it
        self.readable = False  # whether the body is a JSON object
        self.refusal = ""  # set it when a handler returns a refusal and does not raise it
        self.withheld = False  # a confidential body whose password was not found: any field may be it
        self.time_fault = ""  # why the send time could not be read
        self._endpoint = endpoint

    @property
    def password(self) -> str:
        """Never log or store it."""
        return password_in(self.unmasked)

    def read(self, shape: type[T]) -> T:
        """The body as a message, or `BadInput` naming the field. Passwords are masked."""
        return coerce(self.fields, shape, self._endpoint.longest_identifier)

    def raw_field(self, key: str) -> str:
        """The text of a top-level field in any spelling, or nothing. For answering a request that is faulty."""
        wanted = normalize_key(key)
        for name, value in self.fields.items():
            if type(value) in (str, int) and normalize_key(name) == wanted:
                return str(value).strip()[: self._endpoint.longest_identifier]
        return ""

    def mark_seen(self, sent_at: str = "") -> None:
        """Keep `equipment` online, and compare its clock with ours. Call it once the equipment is registered."""
        gateway, sent_at_s = self._endpoint.gateway, None
        if sent_at:
            try:
                sent_at_s = read_time(sent_at, gateway.time_formatter.zone, "", gateway.runtime.now()).timestamp()
            except BadInput as fault:
                self.time_fault = str(fault).removeprefix(": ")
        gateway.presence.mark_seen(self.equipment, self._endpoint.offline_after_s, sent_at_s)


class DeviceEndpoint:
    """One protocol on the devices' listener. Silent equipment goes offline after `offline_after_s`, if given."""

    log = txaio.make_logger()

    def __init__(self, gateway: Host, protocol: str, offline_after_s: float | None = None) -> None:
        self.gateway, self.protocol, self.offline_after_s = gateway, protocol, offline_after_s
        self.longest_identifier = gateway.settings.limits.identifier_chars
        self._one_large = DeferredLock()

    async def serve(
        self,
        call: Call,
        name: str,
        handle: Callable[[DeviceRequest], Awaitable[object]],
        refuse: Callable[[DeviceRequest, Refusal], object],
        confidential: bool = False,
    ) -> Response:
        """Read the body, and answer with what `handle` returns, or with what `refuse` makes of a refusal.

        The status is 200, but 503 if the store cannot write and 500 for a fault of ours. `name` stands before
        the body in the traffic log. A `confidential` body is expected to hold a password, and is kept out of the
        log if that cannot be found.
        """
        gateway, request = self.gateway, DeviceRequest(self, call)
        began, status = gateway.runtime.monotonic(), 200
        if len(call.body) > _LARGE_BYTES:
            shown, note, fault = await self._one_large.run(
                gateway.runtime.in_thread, self._take_in, request, confidential
            )
        else:
            shown, note, fault = self._take_in(request, confidential)
        try:
            if fault:
                raise fault
            answer = await handle(request)
        except Exception as error:
            refusal = self._as_refusal(error)
            status = refusal.status if isinstance(refusal, StoreUnavailable | InternalError) else 200
            answer, request.refusal = refuse(request, refusal), str(refusal)
        if request.refusal:
            verdict = f"{'refused' if request.readable else 'unreadable'}: {request.refusal}"
            note = f"{verdict}; {note}" if note else verdict
        body = ascii_json(answer)
        peer, heading = gateway.traffic.peer(self.protocol, call.host, request.equipment), name.encode() + b" "
        peer.record("in", [heading + shown], note)
        peer.record("out", [heading + body])
        gateway.metrics.messages[self.protocol, "refused" if request.refusal else "ok"] += 1
        gateway.metrics.ack_latency_s[self.protocol].observe(gateway.runtime.monotonic() - began)
        return Response(body, status, "application/json; charset=utf-8")

    def read(self, raw: bytes) -> tuple[dict[str, Any], list[str]]:
        """The object in a body, and the kinds of mending that it needed.

        A dialect may mend slips of its own. This can run on a thread.
        """
        return self.gateway.devices.reader.read(raw)

    def _as_refusal(self, error: Exception) -> Refusal:
        if isinstance(error, OverLimit):
            self.gateway.metrics.limits_reached[error.limit] += 1
        if isinstance(error, Refusal):
            return error
        self.log.failure("A request of the protocol {protocol} failed", protocol=self.protocol)
        return InternalError("the gateway failed; its log has the cause")

    def _take_in(self, request: DeviceRequest, confidential: bool) -> tuple[bytes, str, BadInput | None]:
        """Fill in the visit's fields. Return what the log may show, a note on repairs, and why it is unreadable."""
        shown = raw = request.call.body
        if not raw.isascii():
            shown = as_declared(raw, request.call.header("Content-Type")) or raw
        try:
            fields, repairs = self.read(shown)
        except BadInput as fault:
            return self._salvage(request, confidential, fault)
        if shown != raw:
            repairs.insert(0, "text in its declared charset")
        request.fields = request.unmasked = fields
        request.readable = True
        if repairs or confidential or may_hold_password(shown):
            request.fields = without_passwords(fields)
            if confidential and MASK not in request.fields.values():
                shown, request.withheld = msgspec.json.encode(dict.fromkeys(request.fields, MASK)), True
            else:
                # The text can hold a password that the fields have not: in a comment, or under a repeated key.
                text, mentioned = before_password(shown, self.gateway.settings.devices.code_page)
                hidden = mentioned or request.fields != fields
                shown = msgspec.json.encode(request.fields) if hidden else text.encode(errors="replace")
        return shown, "repaired: " + ", ".join(repairs) if repairs else "", None

    def _salvage(self, request: DeviceRequest, confidential: bool, fault: BadInput) -> tuple[bytes, str, BadInput]:
        raw = request.call.body
        text, mentioned = before_password(raw, self.gateway.settings.devices.code_page)
        request.fields = dict(reversed(_PAIR.findall(text[:_SALVAGED_CHARS])))
        if mentioned or confidential:
            text = f"{text if mentioned else ''}{MASK} ({len(raw)} bytes in all)"
            if not isinstance(fault, OverLimit):  # the cause quotes the place where reading failed
                fault = BadInput(re.split(r' near "|, got "', str(fault))[0])
        return text.encode(errors="replace"), "", fault


def mark_message(message: msgspec.Struct, time_field: str = "", kind: str = "") -> Mark:
    """The repeat mark of a typed message, which is the same however the message was spelt.

    `time_field` is the attribute that holds the send time. `kind` tells apart messages with the same fields.
    """
    content = msgspec.structs.asdict(message)
    sent_at = str(content.pop(time_field) or "").strip() if time_field else ""
    return mark((kind or type(message).__name__, content), sent_at)
