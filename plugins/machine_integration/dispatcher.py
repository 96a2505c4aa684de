"""Takes a request, finds who decides it, and writes the reply."""

import re
from collections.abc import Awaitable
from contextlib import suppress
from functools import partial

from gateway.base.errors import StoreUnavailable, quoted
from gateway.intake.coerce import fold
from gateway.intake.redact import MASK
from gateway.plant.staff import staff
from gateway.plant.tracking.trays import MOST_CELLS
from gateway.plugin import BadInput, Call, Gateway, Refusal, Response, Unwell
from gateway.web.device import Dialect, Failed, Visit
from plugins.machine_integration import equipment_handlers, key_flags
from plugins.machine_integration.catalogue import INTERFACES
from plugins.machine_integration.interface import Authority, Interface
from plugins.machine_integration.messages import AgingInput, EqptAlive, EqptRun, ICCardCheck, Request
from plugins.machine_integration.mom import outbox, sync_replies
from plugins.machine_integration.mom.heartbeats import Heartbeats
from plugins.machine_integration.mom.link import Mom, first_mom
from plugins.machine_integration.replies import SUCCEEDED, Fields, Reply, refused, warned
from plugins.machine_integration.request_store import Entry
from plugins.machine_integration.settings import PROTOCOL, Clock, MachineSettings

_NAME = re.compile(r"[A-Za-z0-9_-]{1,64}")


class Desk:
    def __init__(self, gateway: Gateway, heartbeats: Heartbeats) -> None:
        settings = gateway.section(MachineSettings)
        self._gateway, self._heartbeats = gateway, heartbeats
        self._dialect = Dialect(gateway, PROTOCOL, settings.offline_after_s)
        self._clock = Clock(settings.time_style, gateway.stamper.zone)
        self._blanks = {name: interface.reply().wire() for name, interface in INTERFACES.items()}

    def serve(self, interface: Interface, call: Call) -> Awaitable[Response]:
        name = interface.name
        handle, refuse = partial(self._handle, interface), partial(self._refuse, self._blanks[name])
        return self._dialect.serve(call, name, handle, refuse, confidential=interface.request is EqptRun)

    def serve_unknown(self, call: Call, name: str) -> Awaitable[Response]:
        handle, refuse = partial(self._pass_through, name), partial(self._refuse, Reply().wire())
        return self._dialect.serve(call, name if _NAME.fullmatch(name) else quoted(name), handle, refuse)

    async def _handle(self, interface: Interface, visit: Visit) -> Fields:
        if interface.request is AgingInput:
            _refuse_too_many(visit.fields)
        request = visit.read(interface.request)
        visit.equipment = request.equipment_code
        if visit.withheld and request.extra:
            request.extra = dict.fromkeys(request.extra, MASK)
        entry, mom = Entry(self._gateway, visit, interface, request), first_mom(self._gateway)
        try:
            if mom and mom.decides(interface.name):
                fields = await self._ask(mom, entry)
            else:
                fields = await self._decide(entry, mom)
        except Refusal as refusal:
            self._note_card(request, refused(str(refusal)))
            raise
        if visit.time_fault:
            fields = warned(fields, [f"RequestTime: {visit.time_fault}"])
        reply = self._blanks[interface.name] | fields
        self._note_card(request, reply)
        if not reply["Success"]:
            visit.refusal = reply["MOMMessage"]
        return self._addressed(reply, request.session_id, request.equipment_code)

    async def _decide(self, entry: Entry, mom: Mom | None) -> Fields:
        request = entry.request
        authority = Authority.DEPUTY if outbox.is_wanted(self._gateway) else Authority.GATEWAY
        if entry.interface.answer:
            entry.greet()
            return await entry.answer()
        if isinstance(request, EqptAlive):
            return await self._beat(entry, request, mom)
        if isinstance(request, EqptRun) and not equipment_handlers.is_nobody(request):
            entry.greet()
            password = entry.visit.password
            await staff.authenticate(self._gateway.runtime, self._gateway.view(), request.employee_no, password)
        return await entry.write(authority)

    async def _beat(self, entry: Entry, request: EqptAlive, mom: Mom | None) -> Fields:
        entry.greet()
        if mom:
            await self._heartbeats.relay(mom, request)
        try:
            return await entry.write(Authority.GATEWAY)
        except StoreUnavailable:  # a flag that is told only once waits until that can be noted
            pending = key_flags.pending(self._gateway.view(), request.equipment_code)
            return {"KeyFlag": key_flags.NEW_PARAMETERS} if key_flags.NEW_PARAMETERS in pending else {}

    async def _ask(self, mom: Mom, entry: Entry) -> Fields:
        """Let the MOM decide, if it can."""
        gateway, interface, request = self._gateway, entry.interface, entry.request
        entry.greet()
        if interface.write and not isinstance(request, EqptAlive):
            if (earlier := await entry.recall()) is not None:
                return earlier
            if trouble := gateway.store.trouble:  # the MOM must not act on what we then cannot keep
                raise trouble
        try:
            reply, asked_at = await mom.ask(interface, request, entry.visit.password)
        except Unwell as absence:
            return await self._stand_in(mom, entry, str(absence))
        fields = reply.wire()
        if isinstance(request, EqptAlive):
            self._heartbeats.relayed(request.equipment_code)
            if reply.success and fields["KeyFlag"] in ("", key_flags.NORMAL):
                return fields | await self._beat(entry, request, None)
        elif not reply.success:
            await entry.turned_down(reply.message)
        elif interface.write:
            await entry.write(Authority.MOM, mom.name, fields)
        with suppress(StoreUnavailable):
            await gateway.write(sync_replies.learn, request, reply, mom.name, asked_at)
        return fields

    async def _stand_in(self, mom: Mom, entry: Entry, cause: str) -> Fields:
        if mom.must_decide(entry.interface.name):
            await entry.turned_down(cause)
            raise Refusal(f"only the MOM may decide {entry.interface.name}, and {cause}")
        note = f"answered locally by the gateway, since {cause}"
        try:
            fields = await self._decide(entry, None)
        except (BadInput, StoreUnavailable):
            raise
        except Refusal as refusal:
            raise Refusal(f"{refusal}; {note}") from None
        return fields | {"MOMMessage": f"{fields.get('MOMMessage') or SUCCEEDED}; {note}"}

    async def _pass_through(self, name: str, visit: Visit) -> Fields:
        visit.equipment, mom = visit.loosely("EquipmentCode"), first_mom(self._gateway)
        if not (mom and _NAME.fullmatch(name)):
            raise Refusal(f"the gateway has no interface {quoted(name)}, and no MOM to pass it to")
        try:
            fields = await mom.call(name, visit.unmasked, visit.password)
        except Unwell as absence:
            raise Refusal(f"only the MOM has the interface {quoted(name)}, and {absence}") from None
        if fields.get("Success") is False:
            visit.refusal = str(fields.get("MOMMessage") or "no reason was given")
        return fields

    def _note_card(self, request: Request, reply: Fields) -> None:
        if isinstance(request, ICCardCheck):
            with suppress(StoreUnavailable):
                self._gateway.store.apply(equipment_handlers.note_card, request, reply)

    def _refuse(self, blank: Fields, visit: Visit, refusal: Refusal) -> Fields:
        visit.equipment = visit.loosely("EquipmentCode")
        reply = blank | refused(str(refusal), received=not isinstance(refusal, BadInput | StoreUnavailable | Failed))
        if "TrayBarcode" in reply:
            reply["TrayBarcode"] = visit.loosely("TrayBarcode")
        return self._addressed(reply, visit.loosely("SessionId"), visit.equipment)

    def _addressed(self, reply: Fields, session_id: str, code: str) -> Fields:
        reply["SessionId"], reply["EquipmentCode"] = session_id, code
        reply["ResponseTime"] = self._clock.write(self._gateway.runtime.now())
        return reply


def _refuse_too_many(fields: Fields) -> None:
    """More cells than any tray holds are refused like those that one tray cannot hold, without reading them."""
    for key, value in fields.items():
        if type(value) is list and len(value) > MOST_CELLS and fold(key) == "serialnos":
            raise Refusal(f"too many cells: SerialNos lists {len(value)}, and no tray holds more than {MOST_CELLS}")
