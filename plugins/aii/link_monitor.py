"""Times out silent machines, and sends heartbeats to those that expect the host to."""

from contextlib import suppress
from functools import partial
from typing import Any

from twisted.internet.defer import Deferred

from gateway.plugin import Gateway, Refusal
from plugins.aii import codes, machines, requests
from plugins.aii.client import Client, new_id
from plugins.aii.settings import AiiSettings
from plugins.aii.tasks import Tasks


class LinkMonitor:
    """Tracks when each machine was last seen, and when our next heartbeat to it is due."""

    def __init__(self, gateway: Gateway, client: Client, tasks: Tasks) -> None:
        self._gateway, self._client, self._tasks = gateway, client, tasks
        self._due: dict[str, float] = {}  # when to call each machine whose link we lead
        self._calling: set[str] = set()

    def start(self) -> None:
        gateway = self._gateway
        gateway.store.apply_or_retry(machines.define_configured)
        settings = gateway.section(AiiSettings)
        known = [each.code for each in machines.MACHINES.scan(gateway.view())] + [
            each.code for each in settings.machine
        ]
        self._due = dict.fromkeys(filter(settings.host_beats, known), 0)

    def heard(self, code: str) -> None:
        """Any message is a sign of life, so no heartbeat of ours is due for a period."""
        settings = self._gateway.section(AiiSettings)
        self._gateway.presence.mark_seen(code, settings.silence_s(code))
        if settings.host_beats(code):
            self._due[code] = self._gateway.runtime.monotonic() + settings.period_s(code)

    def invite(self, code: str, replied: Deferred[Any]) -> None:
        """Open the link of a machine that says it is waiting for that."""
        replied.addCallback(lambda _: self._tasks.start(self._call(code)))

    def tick(self) -> None:
        now, settings = self._gateway.runtime.monotonic(), self._gateway.section(AiiSettings)
        for code in [code for code, due in self._due.items() if due <= now]:
            self._due[code] = now + settings.period_s(code)
            self._tasks.start(self._call(code))

    async def _call(self, code: str) -> None:
        if code not in self._calling:
            self._calling.add(code)
            try:
                with suppress(Refusal):  # a miss; enough of them end the link
                    await self._beat_or_open(code)
            finally:
                self._calling.discard(code)

    async def _beat_or_open(self, code: str) -> None:
        gateway, settings = self._gateway, self._gateway.section(AiiSettings)
        name = "heartbeatRequest" if machines.is_online(gateway.view(), code) else "establishCommunicationRequest"
        request = requests.REQUESTS[name](message_id=new_id())
        await gateway.write(lambda txn: request.complete(txn, machines.get(txn, code)))
        timeout_s = min(settings.command_timeout_s, settings.period_s(code))
        reply = await self._client.call(code, name, request.wire(), timeout_s)
        if not codes.refusal_text(reply):
            gateway.store.apply_or_retry(
                partial(machines.agree, code=code, apply=partial(request.accepted, reply=reply))
            )
            self.heard(code)
