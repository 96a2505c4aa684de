"""One request's dealings with the store: contact, repeats, the handler, and the queue for the MOM."""

from contextlib import suppress

from gateway.base.errors import StoreUnavailable
from gateway.plant.equipment import equipment
from gateway.plant.equipment.equipment import EQUIPMENT
from gateway.plugin import Gateway, Refusal, Transaction
from gateway.store import dedup
from gateway.store.store import WritePriority
from gateway.web.device import DeviceRequest, mark_message
from plugins.machine_integration.interface import DecidedBy, Interface
from plugins.machine_integration.messages import EqptAlive, EqptRun, Request
from plugins.machine_integration.mom import outbox
from plugins.machine_integration.replies import Fields
from plugins.machine_integration.settings import PROTOCOL


class _Unseen(Exception):
    """The request is no repeat."""


class RequestWriter:
    """Each method gives the reply's fields once all that they rest on is on disk, or raises a `Refusal`."""

    def __init__(self, gateway: Gateway, incoming: DeviceRequest, interface: Interface, request: Request) -> None:
        self.incoming, self.interface, self.request = incoming, interface, request
        self._gateway = gateway

    def record_contact(self) -> None:
        """Take note of the contact if the store can: a question is answered even while it cannot."""
        with suppress(StoreUnavailable):
            self._gateway.store.apply(self._contact, priority=WritePriority.URGENT)

    async def answer(self) -> Fields:
        answer = self.interface.answer
        assert answer is not None
        try:
            return await self._gateway.write(answer, self.request)
        except StoreUnavailable:
            return answer(self._gateway.view(), self.request)

    async def write(self, decided_by: DecidedBy, accepted_by: str = "", verdict: Fields | None = None) -> Fields:
        """`accepted_by` names the MOM that has accepted the request already, and `verdict` is what it answered."""
        outcome = await self._gateway.write(self._write, decided_by, accepted_by, verdict)
        if isinstance(outcome, Refusal):
            raise outcome
        return outcome

    async def earlier_reply(self) -> Fields | None:
        """The first answer to a write that is a repeat. None if it is new."""
        try:
            return await self._gateway.write(self._once, None, "", None)
        except _Unseen:
            return None

    async def record_refusal(self, reason: str) -> None:
        """Keep what must outlive a refusal that did not come from the handler."""
        if self.interface.when_refused:
            await self._gateway.write(self.interface.when_refused, self.request, reason)

    def _contact(self, txn: Transaction) -> None:
        code, software = self.request.equipment_code, self.request.software
        known = EQUIPMENT.get(txn, code)
        if known and known.online and known.protocol != PROTOCOL:
            return  # a warehouse system is calling in the name of a machine that has a link of its own
        if not (known and known.online) or software not in ("", known.details.get("software")):
            equipment.contact(txn, code, PROTOCOL, software=software)
        self.incoming.mark_seen(self.request.request_time)

    def _write(
        self, txn: Transaction, decided_by: DecidedBy, accepted_by: str, verdict: Fields | None
    ) -> Fields | Refusal:
        """A refusal is returned, so that the contact stands."""
        self._contact(txn)
        try:
            with txn.attempt():
                return self._once(txn, decided_by, accepted_by, verdict)
        except Refusal as refusal:
            if self.interface.when_refused:
                self.interface.when_refused(txn, self.request, str(refusal))
            return refusal

    def _once(self, txn: Transaction, decided_by: DecidedBy | None, accepted_by: str, verdict: Fields | None) -> Fields:
        interface, request, afresh = self.interface, self.request, isinstance(self.request, EqptRun | EqptAlive)

        def handle() -> Fields:
            if decided_by is None:
                raise _Unseen
            assert interface.write is not None
            if decided_by is not DecidedBy.GATEWAY and not afresh:
                outbox.forward(txn, interface.name, request, accepted_by)
            fields = interface.write(txn, request, decided_by)
            return fields if verdict is None else verdict

        if afresh:
            return handle()
        mark = mark_message(request, "request_time")
        if interface.topics is None:
            return dedup.once(txn, request.equipment_code, mark, handle)
        return {} if dedup.is_repeated_state(txn, request.equipment_code, interface.topics(request), mark) else handle()
