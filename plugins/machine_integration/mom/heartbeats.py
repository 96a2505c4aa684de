"""Heartbeats for the equipment that is online. One that cannot be sent now is never sent."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from uuid import uuid4

from twisted.internet.defer import Deferred, gatherResults

from gateway.base.runtime import cancel
from gateway.plant.equipment.equipment import EQUIPMENT, Equipment
from gateway.plugin import BadInput, Gateway, StoreUnavailable, Transaction, Unavailable, coerce
from plugins.machine_integration import key_flags
from plugins.machine_integration.messages import EqptAlive
from plugins.machine_integration.mom.link import Mom, first_mom
from plugins.machine_integration.mom.translation import Translator
from plugins.machine_integration.replies import EqptAliveReply, Fields
from plugins.machine_integration.settings import PROTOCOL

_RELAY_TIMEOUT_S = 0.2
_PROBE_S = 1.0
_AT_ONCE = 8


class Heartbeats:
    """Relays the heartbeats of equipment to the MOM, and sends one for equipment that has none."""

    def __init__(self, gateway: Gateway, translator: Translator) -> None:
        self._gateway, self._runtime, self._translator = gateway, gateway.runtime, translator
        self._relayed: dict[str, float] = {}  # when each equipment's own heartbeat was last passed on
        self._in_flight: set[str] = set()
        self._last_round = float("-inf")

    async def relay(self, mom: Mom, request: EqptAlive) -> None:
        """Pass a device's heartbeat on. A KeyFlag that comes too late for this reply goes with the next."""
        code = request.equipment_code
        if mom.down or code in self._in_flight:
            return
        self.relayed(code)
        body = self._translator.completed(request.wire(), uuid4().hex, self._runtime.now())
        over: Deferred[None] = Deferred()

        def go_on(outcome: object = None) -> object:
            if not over.called:
                over.callback(None)
            return outcome

        timer = self._runtime.call_later(_RELAY_TIMEOUT_S, go_on)
        Deferred.fromCoroutine(self._heartbeat(mom, body)).addBoth(go_on)
        await over
        cancel(timer)

    def relayed(self, code: str) -> None:
        self._relayed[code] = self._runtime.monotonic()

    async def tick(self) -> None:
        """Start a round if one is due. While the MOM is down, a round is one heartbeat, to find out when it is back."""
        mom, now = first_mom(self._gateway), self._runtime.monotonic()
        if mom is None:
            return
        interval_s = mom.settings.heartbeat_s
        if now - self._last_round < (min(interval_s, _PROBE_S) if mom.down else interval_s):
            return
        self._last_round = now
        online = (each for each in EQUIPMENT.scan(self._gateway.view()) if each.online)
        if mom.down:
            due = list(islice(online, 1))
        else:
            due = [each for each in online if now - self._relayed.get(each.code, float("-inf")) >= interval_s]
        rest = iter(due)
        await gatherResults([Deferred.fromCoroutine(self._work(mom, rest)) for _ in due[:_AT_ONCE]])

    async def _work(self, mom: Mom, due: Iterator[Equipment]) -> None:
        for each in due:
            if each.protocol != PROTOCOL and each.code not in self._translator.introduced:
                with suppress(StoreUnavailable):  # it was online before the MOM was added
                    self._gateway.store.apply(self._translator.introduce, each.code)
            await self._heartbeat(mom, self._translator.envelope(each.code, uuid4().hex, self._runtime.now()))
            if mom.down:
                return

    async def _heartbeat(self, mom: Mom, body: Fields) -> None:
        code = body["EquipmentCode"]
        self._in_flight.add(code)
        try:
            with suppress(Unavailable, BadInput, StoreUnavailable):
                reply = coerce(await mom.call("EqptAlive", body, probe=True), EqptAliveReply)
                self._gateway.store.apply(self._pass_down, code, reply.key_flag, mom.name)
        finally:
            self._in_flight.discard(code)

    def _pass_down(self, txn: Transaction, code: str, flag: str, mom: str) -> None:
        known = EQUIPMENT.get(txn, code)
        if known and known.protocol == PROTOCOL:
            key_flags.raise_flag(txn, code, flag, mom)
        elif flag == key_flags.NEW_PARAMETERS:  # other equipment cannot call EqptRun, so we do
            self._translator.introduce(txn, code)
