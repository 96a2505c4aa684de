"""Takes a request, finds who decides it, and writes the reply."""

import re
from collections.abc import Awaitable
from contextlib import suppress
from functools import partial

from gateway.base.errors import StoreUnavailable, quoted
from gateway.intake.coerce import normalize_key
from gateway.intake.redact import MASK
from gateway.plant.staff import staff
from gateway.plant.tracking.trays import MOST_CELLS
from gateway.plugin import BadInput, Call, Gateway, Refusal, Response, Unavailable
from gateway.web.device import DeviceEndpoint, DeviceRequest, InternalError
from plugins.machine_integration import equipment_handlers, key_flags
from plugins.machine_integration.catalogue import INTERFACES
from plugins.machine_integration.interface import DecidedBy, Interface
from plugins.machine_integration.messages import AgingInput, EqptAlive, EqptRun, ICCardCheck, Request
from plugins.machine_integration.mom import outbox, sync_replies
from plugins.machine_integration.mom.heartbeats import Heartbeats
from plugins.machine_integration.mom.link import Mom, first_mom
from plugins.machine_integration.replies import SUCCEEDED, Fields, Reply, refused, warned
from plugins.machine_integration.request_store import RequestWriter
from plugins.machine_integration.settings import PROTOCOL, Clock, MachineSettings

_NAME = re.compile(r"[A-Za-z0-9_-]{1,64}")


class Dispatcher:
    def __init__(self, gateway: Gateway, heartbeats: Heartbeats) -> None:
        settings = gateway.section(MachineSettings)
        self._gateway, self._heartbeats = gateway, heartbeats
        self._dialect = DeviceEndpoint(gateway, PROTOCOL, settings.offline_after_s)
        self._clock = Clock(settings.time_style, gateway.time_formatter.zone)
        self._blanks = {name: interface.reply().wire() for name, interface in INTERFACES.items()}

    def serve(self, interface: Interface, call: Call) -> Awaitable[Response]:
        name = interface.name
        handle, refuse = partial(self._handle, interface), partial(self._refuse, self._blanks[name])
        return self._dialect.serve(call, name, handle, refuse, confidential=interface.request is EqptRun)

    def serve_unknown(self, call: Call, name: str) -> Awaitable[Response]:
        handle, refuse = partial(self._pass_through, name), partial(self._refuse, Reply().wire())
        return self._dialect.serve(call, name if _NAME.fullmatch(name) else quoted(name), handle, refuse)

    async def _handle(self, interface: Interface, incoming: DeviceRequest) -> Fields:
        if interface.request is AgingInput:
            _refuse_too_many(incoming.fields)
        request = incoming.read(interface.request)
        incoming.equipment = request.equipment_code
        if incoming.withheld and request.extra:
            request.extra = dict.fromkeys(request.extra, MASK)
        entry, mom = RequestWriter(self._gateway, incoming, interface, request), first_mom(self._gateway)
        try:
            if mom and mom.decides(interface.name):
                fields = await self._ask(mom, entry)
            else:
                fields = await self._decide(entry, mom)
        except Refusal as refusal:
            self._note_card(request, refused(str(refusal)))
            raise
        if incoming.time_fault:
            fields = warned(fields, [f"RequestTime: {incoming.time_fault}"])
        reply = self._blanks[interface.name] | fields
        self._note_card(request, reply)
        if not reply["Success"]:
            incoming.refusal = reply["MOMMessage"]
        return self._addressed(reply, request.session_id, request.equipment_code)

    async def _decide(self, entry: RequestWriter, mom: Mom | None) -> Fields:
        request = entry.request
        decided_by = DecidedBy.GATEWAY_FOR_MOM if outbox.is_wanted(self._gateway) else DecidedBy.GATEWAY
        if entry.interface.answer:
            entry.record_contact()
            return await entry.answer()
        if isinstance(request, EqptAlive):
            return await self._heartbeat(entry, request, mom)
        if isinstance(request, EqptRun) and not equipment_handlers.is_nobody(request):
            entry.record_contact()
            password = entry.incoming.password
            await staff.authenticate(self._gateway.runtime, self._gateway.view(), request.employee_no, password)
        return await entry.write(decided_by)

    async def _heartbeat(self, entry: RequestWriter, request: EqptAlive, mom: Mom | None) -> Fields:
        entry.record_contact()
        if mom:
            await self._heartbeats.relay(mom, request)
        try:
            return await entry.write(DecidedBy.GATEWAY)
        except StoreUnavailable:  # a flag that is told only once waits until that can be noted
            pending = key_flags.pending(self._gateway.view(), request.equipment_code)
            return {"KeyFlag": key_flags.NEW_PARAMETERS} if key_flags.NEW_PARAMETERS in pending else {}

    async def _ask(self, mom: Mom, entry: RequestWriter) -> Fields:
        """Let the MOM decide, if it can."""
        gateway, interface, request = self._gateway, entry.interface, entry.request
        entry.record_contact()
        if interface.write and not isinstance(request, EqptAlive):
            if (earlier := await entry.earlier_reply()) is not None:
                return earlier
            if trouble := gateway.store.write_error:  # the MOM must not act on what we then cannot keep
                raise trouble
        try:
            reply, asked_at = await mom.ask(interface, request, entry.incoming.password)
        except Unavailable as absence:
            return await self._decide_locally(mom, entry, str(absence))
        fields = reply.wire()
        if isinstance(request, EqptAlive):
            self._heartbeats.relayed(request.equipment_code)
            if reply.success and fields["KeyFlag"] in ("", key_flags.NORMAL):
                return fields | await self._heartbeat(entry, request, None)
        elif not reply.success:
            await entry.record_refusal(reply.message)
        elif interface.write:
            await entry.write(DecidedBy.MOM, mom.name, fields)
        with suppress(StoreUnavailable):
            await gateway.write(sync_replies.learn, request, reply, mom.name, asked_at)
        return fields

    async def _decide_locally(self, mom: Mom, entry: RequestWriter, cause: str) -> Fields:
        if mom.must_decide(entry.interface.name):
            await entry.record_refusal(cause)
            raise Refusal(f"only the MOM may decide {entry.interface.name}, and {cause}")
        note = f"answered locally by the gateway, since {cause}"
        try:
            fields = await self._decide(entry, None)
        except (BadInput, StoreUnavailable):
            raise
        except Refusal as refusal:
            raise Refusal(f"{refusal}; {note}") from None
        return fields | {"MOMMessage": f"{fields.get('MOMMessage') or SUCCEEDED}; {note}"}

    async def _pass_through(self, name: str, incoming: DeviceRequest) -> Fields:
        incoming.equipment, mom = incoming.raw_field("EquipmentCode"), first_mom(self._gateway)
        if not (mom and _NAME.fullmatch(name)):
            raise Refusal(f"the gateway has no interface {quoted(name)}, and no MOM to pass it to")
        try:
            fields = await mom.call(name, incoming.unmasked, incoming.password)
        except Unavailable as absence:
            raise Refusal(f"only the MOM has the interface {quoted(name)}, and {absence}") from None
        if fields.get("Success") is False:
            incoming.refusal = str(fields.get("MOMMessage") or "no reason was given")
        return fields

    def _note_card(self, request: Request, reply: Fields) -> None:
        if isinstance(request, ICCardCheck):
            with suppress(StoreUnavailable):
                self._gateway.store.apply(equipment_handlers.note_card, request, reply)

    def _refuse(self, blank: Fields, incoming: DeviceRequest, refusal: Refusal) -> Fields:
        incoming.equipment = incoming.raw_field("EquipmentCode")
        reply = blank | refused(
            str(refusal), received=not isinstance(refusal, BadInput | StoreUnavailable | InternalError)
        )
        if "TrayBarcode" in reply:
            reply["TrayBarcode"] = incoming.raw_field("TrayBarcode")
        return self._addressed(reply, incoming.raw_field("SessionId"), incoming.equipment)

    def _addressed(self, reply: Fields, session_id: str, code: str) -> Fields:
        reply["SessionId"], reply["EquipmentCode"] = session_id, code
        reply["ResponseTime"] = self._clock.write(self._gateway.runtime.now())
        return reply


def _refuse_too_many(fields: Fields) -> None:
    """More cells than any tray holds are refused like those that one tray cannot hold, without reading them."""
    for key, value in fields.items():
        if type(value) is list and len(value) > MOST_CELLS and normalize_key(key) == "serialnos":
            raise Refusal(f"too many cells: SerialNos lists {len(value)}, and no tray holds more than {MOST_CELLS}")
