"""The routes under /aii/: from a request to its handler, and back to a reply."""

import re
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from twisted.internet.defer import Deferred

from gateway.base.errors import BadInput, NotFound, OverLimit, Refusal, quoted
from gateway.intake.coerce import conform, fold
from gateway.intake.text import decode_text
from gateway.plugin import Call, Gateway, Transaction
from gateway.store.dedup import once, said_before
from gateway.store.store import Claim
from gateway.web.device import Dialect, Visit, mark_message
from gateway.web.openapi import described
from plugins.aii import codes, interlock_records, interlock_rules, machines, reports, vendor_quirks
from plugins.aii.catalogue import AFRESH, BY_NAME, ENTRIES, RECORD, Entry
from plugins.aii.interlock_records import Interlock
from plugins.aii.interlocks import Interlocks
from plugins.aii.link_monitor import Keeper
from plugins.aii.machines import Source
from plugins.aii.settings import AiiSettings

_SIGN = re.compile(r"(-?[0-9]{1,10})?_\s*(\S.*)")
_SURPRISES = {"new": "the link was never opened", "open": "", "closed": "the link is closed"}


class Sender(NamedTuple):
    code: str
    site_id: int
    host: str


def receive(
    txn: Transaction, sender: Sender, entry: Entry, report: reports.Report
) -> tuple[dict[str, Any], Interlock | None]:
    """Apply a message. Return the further fields of its reply, and the interlock if the machine waits for one."""
    machine = machines.get(txn, sender.code)
    machine.site_id, machine.host = sender.site_id, sender.host
    source = Source(txn, machine, report, _SURPRISES[machine.link])
    if not entry.sets_link:
        machine.link = "open" if machine.link == "new" else machine.link
        machines.save(txn, machine)
    handle, fields = partial(entry.handler, txn, source, report), None
    if entry.repeats == RECORD:
        fields = once(txn, machine.code, mark_message(report), handle)
    elif isinstance(entry.repeats, str) or not said_before(
        txn, machine.code, [entry.repeats(report)], mark_message(report)
    ):
        fields = handle()
    machines.save(txn, machine)
    if report.monitor_mode != "INTERRUPT":
        return fields or {}, None
    case = interlock_rules.examine(txn, machine, report)
    interlock = interlock_records.open_interlock(txn, machine.code, entry.name, report.message_id, case)
    if not txn.settings.section(AiiSettings).decider.url:
        interlock_records.decide(txn, interlock, "gateway")
    return fields or {}, interlock


def stop_for_refusal(txn: Transaction, code: str, name: str, message_id: str, refusal: Refusal) -> Interlock:
    objection = interlock_rules.Objection("report_refused", f"{name} was refused: {refusal}")
    interlock = interlock_records.open_interlock(txn, code, name, message_id, interlock_rules.Case({}, [], [objection]))
    interlock_records.decide(txn, interlock, "gateway")
    return interlock


class Endpoint:
    def __init__(self, gateway: Gateway, interlocks: Interlocks, keeper: Keeper) -> None:
        self._gateway, self._interlocks, self._keeper = gateway, interlocks, keeper
        self._dialect = Dialect(gateway, machines.PROTOCOL)

    def add_routes(self) -> None:
        route = self._gateway.devices.route
        signed = described(headers={"X-Sign": str}, required=["X-Sign"], replies={503: codes.Reply}, tag="AII")
        for entry in ENTRIES:

            def serve(call: Call, name: str = entry.name) -> object:
                return self._serve(call, name)

            serve.__name__, serve.__doc__ = entry.name, entry.summary
            route("POST", "/aii/" + entry.name, body=entry.shape, reply=codes.Reply)(signed(serve))

        @route("POST", "/aii/<name>", reply=codes.Reply)
        @described(hidden=True)
        def other_message(call: Call, name: str) -> object:
            """Any other message is refused in the body, since machines never read that of an HTTP error."""
            return self._serve(call, name)

    def _serve(self, call: Call, name: str) -> object:
        entry = BY_NAME.get(fold(name))
        replied = call.request.notifyFinish().addErrback(lambda _: None)

        def refuse(visit: Visit, refusal: Refusal) -> object:
            if not visit.readable and type(refusal) is BadInput:
                refusal = codes.Unreadable(str(refusal))
            return codes.refusing(visit.loosely("messageId"), entry.number if entry else codes.NO_MESSAGE, refusal)

        async def handle(visit: Visit) -> object:
            sender = self._sender(call)
            visit.equipment = sender.code
            if entry is None:
                raise NotFound(f"messageName: a machine sends no {quoted(name)}")
            try:
                return await self._accept(visit, sender, entry, replied)
            except BadInput as refusal:
                await self._release(visit, entry, refusal, replied)
                raise

        return self._dialect.serve(call, name, handle, refuse)

    async def _accept(self, visit: Visit, sender: Sender, entry: Entry, replied: Deferred[Any]) -> object:
        gateway = self._gateway
        report = conform(vendor_quirks.regular(visit.fields), entry.shape, self._dialect.longest_identifier)
        # Links and queries are served by a store that is too full for records.
        claim = Claim.URGENT if entry.repeats == AFRESH and entry.shape is not reports.Alarm else Claim.ORDINARY
        fields, interlock = await gateway.store.write(receive, sender, entry, report, claim=claim)
        visit.heard(report.sample_time if isinstance(report, reports.Data) and report.sample_time > "1" else "")
        self._keeper.heard(sender.code)
        if interlock:
            self._interlocks.answer(
                interlock, replied, visit.fields if gateway.section(AiiSettings).decider.url else None
            )
        if isinstance(report, reports.CommunicationState) and report.communication_state == "WAIT_CR_FROM_HOST":
            self._keeper.invite(sender.code, replied)
        head = codes.accepting(report.message_id)
        return head | fields | head

    async def _release(self, visit: Visit, entry: Entry, refusal: Refusal, replied: Deferred[Any]) -> None:
        """A machine that waits on a faulty report is stopped, with the fault as the reason, and not left waiting."""
        gateway, code = self._gateway, visit.equipment
        if not machines.MACHINES.has(gateway.view(), code):
            return
        self._keeper.heard(code)
        if fold(visit.loosely("monitorMode")) == "interrupt":
            with suppress(Refusal):
                interlock = await gateway.write(stop_for_refusal, code, entry.name, visit.loosely("messageId"), refusal)
                self._interlocks.answer(interlock, replied, None)

    def _sender(self, call: Call) -> Sender:
        settings = self._gateway.settings
        raw = call.request.getHeader(b"x-sign") or b""
        sign = decode_text(raw, settings.devices.code_page)[0].strip()
        match = _SIGN.fullmatch(sign)
        if match is None or not sign.isprintable():
            got = f"got {quoted(sign)}" if sign else "and the header is missing"
            raise codes.Unsigned(f"X-Sign: expected <siteId>_<machineSn> with a number as siteId, {got}")
        if len(match[2]) > settings.limits.identifier_chars:
            raise OverLimit("length of X-Sign", "identifier_chars", settings.limits.identifier_chars)
        return Sender(match[2], int(match[1] or 0), "" if call.host == "local" else call.host)
