"""The routes under /aii/: from a request to its handler, and back to a reply."""

import re
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from twisted.internet.defer import Deferred

from gateway.base.errors import OverLimit
from gateway.intake.text import decode_text
from gateway.plugin import (
    BadInput,
    Call,
    DeviceEndpoint,
    DeviceRequest,
    Gateway,
    NotFound,
    Refusal,
    Transaction,
    is_repeated_state,
    mark_message,
    normalize_key,
    once,
    openapi,
    quoted,
)
from gateway.store.store import WritePriority
from plugins.aii import codes, interlock_records, interlock_rules, machines, reports, vendor_quirks
from plugins.aii.catalogue import AFRESH, BY_NAME, MESSAGE_TYPES, RECORD, MessageType
from plugins.aii.interlock_records import Interlock
from plugins.aii.interlocks import Interlocks
from plugins.aii.link_monitor import LinkMonitor
from plugins.aii.machines import ReportContext
from plugins.aii.settings import AiiSettings

_SIGN = re.compile(r"(-?[0-9]{1,10})?_\s*(\S.*)")
_CHECKED = {reports.ProductState: ("recipe", "materiallist", "toollist"), reports.ProcessData: ("recipe",)}
_LINK_WARNINGS = {"new": "the link was never opened", "open": "", "closed": "the link is closed"}


class MachineIdentity(NamedTuple):
    """The machine that a request came from, by its X-Sign header and address."""

    code: str
    site_id: int
    host: str


def receive(
    txn: Transaction, sender: MachineIdentity, message_type: MessageType, report: reports.Report
) -> tuple[dict[str, Any], Interlock | None]:
    """Apply a message. Return the further fields of its reply, and the interlock if the machine waits for one."""
    machine = machines.get(txn, sender.code)
    machine.site_id, machine.host = sender.site_id, sender.host
    context = ReportContext(machine, report, _LINK_WARNINGS[machine.link])
    if not message_type.sets_link:
        machine.link = "open" if machine.link == "new" else machine.link
        machines.save(txn, machine)
    handle, fields = partial(message_type.handler, txn, context, report), None
    if message_type.repeats == RECORD:
        fields = once(txn, machine.code, mark_message(report), handle)
    elif isinstance(message_type.repeats, str) or not is_repeated_state(
        txn, machine.code, [message_type.repeats(report)], mark_message(report)
    ):
        fields = handle()
    machines.save(txn, machine)
    if report.monitor_mode != "INTERRUPT":
        return fields or {}, None
    check = interlock_rules.check(txn, machine, report)
    check.stop_reasons.extend(
        interlock_rules.StopReason("report_refused", f"{key} could not be read, so it could not be checked")
        for key in report.extra or ()
        if isinstance(report, reports.AboutProduct) and normalize_key(key) in _CHECKED[type(report)]
    )
    interlock = interlock_records.open_interlock(txn, machine.code, message_type.name, report.message_id, check)
    if not txn.section(AiiSettings).decider.url:
        interlock_records.decide(txn, interlock, "gateway")
    return fields or {}, interlock


def stop_for_refusal(txn: Transaction, code: str, name: str, message_id: str, refusal: Refusal) -> Interlock:
    stop_reason = interlock_rules.StopReason("report_refused", f"{name} was refused: {refusal}")
    interlock = interlock_records.open_interlock(
        txn, code, name, message_id, interlock_rules.InterlockCheck({}, [], [stop_reason])
    )
    interlock_records.decide(txn, interlock, "gateway")
    return interlock


class Endpoint:
    """Serves the messages of machines, and starts their interlocks."""

    def __init__(self, gateway: Gateway, interlocks: Interlocks, link_monitor: LinkMonitor) -> None:
        self._gateway, self._interlocks, self._link_monitor = gateway, interlocks, link_monitor
        self._endpoint = DeviceEndpoint(gateway, machines.PROTOCOL)

    def add_routes(self) -> None:
        route = self._gateway.devices.route
        signed = openapi(headers={"X-Sign": str}, required=["X-Sign"], replies={503: codes.Reply}, tag="AII")
        for message_type in MESSAGE_TYPES:

            def serve(call: Call, name: str = message_type.name) -> object:
                return self._dispatch(call, name)

            serve.__name__, serve.__doc__ = message_type.name, message_type.summary
            route("POST", "/aii/" + message_type.name, body=message_type.shape, reply=codes.Reply)(signed(serve))

        @route("POST", "/aii<name>", reply=codes.Reply)  # Huawei's SDK puts no slash behind its base URL
        @route("POST", "/aii/<name>", reply=codes.Reply)
        @openapi(hidden=True)
        def other_message(call: Call, name: str) -> object:
            """Any other message is refused in the body, since machines never read that of an HTTP error."""
            return self._dispatch(call, name)

    def _dispatch(self, call: Call, name: str) -> object:
        message_type = BY_NAME.get(normalize_key(name))
        replied = call.request.notifyFinish().addErrback(lambda _: None)

        def refuse(request: DeviceRequest, refusal: Refusal) -> object:
            if not request.readable and type(refusal) is BadInput:
                refusal = codes.Unreadable(str(refusal))
            return codes.refusing(
                request.raw_field("messageId"), message_type.number if message_type else codes.NO_MESSAGE, refusal
            )

        async def handle(request: DeviceRequest) -> object:
            sender = self._sender(call)
            request.equipment = sender.code
            if message_type is None:
                raise NotFound(f"messageName: a machine sends no {quoted(name)}")
            try:
                return await self._accept(request, sender, message_type, replied)
            except BadInput as refusal:
                await self._release(request, message_type, refusal, replied)
                raise

        return self._endpoint.answer(name, handle, refuse, False, call)

    async def _accept(
        self, request: DeviceRequest, sender: MachineIdentity, message_type: MessageType, replied: Deferred[Any]
    ) -> object:
        gateway = self._gateway
        report = request.read_fields(vendor_quirks.normalize(request.fields), message_type.shape)
        # Links and queries are served by a store that is too full for records.
        priority = (
            WritePriority.URGENT
            if message_type.repeats == AFRESH and message_type.shape is not reports.Alarm
            else WritePriority.ORDINARY
        )
        fields, interlock = await gateway.store.write(receive, sender, message_type, report, priority=priority)
        request.mark_seen(report.sample_time if isinstance(report, reports.Data) and report.sample_time > "1" else "")
        self._link_monitor.heard(sender.code)
        if interlock:
            self._interlocks.answer(
                interlock, replied, request.fields if gateway.section(AiiSettings).decider.url else None
            )
        if isinstance(report, reports.CommunicationState) and report.communication_state == "WAIT_CR_FROM_HOST":
            self._link_monitor.invite(sender.code, replied)
        if request.time_fault:
            request.warnings.append(f"sampleTime: {request.time_fault}; the time of receipt counts")
        head = codes.accepting(report.message_id, request.warnings)
        return head | fields | head

    async def _release(
        self, request: DeviceRequest, message_type: MessageType, refusal: Refusal, replied: Deferred[Any]
    ) -> None:
        """Send `stopProcess` to a machine that waits on a faulty report, with the fault as the reason."""
        gateway, code = self._gateway, request.equipment
        if not machines.MACHINES.has(gateway.view(), code):
            return
        self._link_monitor.heard(code)
        if normalize_key(request.raw_field("monitorMode")) == "interrupt":
            with suppress(Refusal):
                interlock = await gateway.write(
                    stop_for_refusal, code, message_type.name, request.raw_field("messageId"), refusal
                )
                self._interlocks.answer(interlock, replied, None)

    def _sender(self, call: Call) -> MachineIdentity:
        settings = self._gateway.settings
        raw = call.request.getHeader(b"x-sign") or b""
        sign = decode_text(raw, settings.devices.code_page)[0].strip()
        match = _SIGN.fullmatch(sign)
        if match is None or not sign.isprintable():
            got = f"got {quoted(sign)}" if sign else "and the header is missing"
            raise codes.Unsigned(f"X-Sign: expected <siteId>_<machineSn> with a number as siteId, {got}")
        if len(match[2]) > settings.limits.identifier_chars:
            raise OverLimit("length of X-Sign", "identifier_chars", settings.limits.identifier_chars)
        return MachineIdentity(match[2], int(match[1] or 0), "" if call.host == "local" else call.host)
