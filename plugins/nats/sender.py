"""Each event to the stream, under its own id."""

from collections.abc import Awaitable, Callable, Sequence
from functools import cache, partial
from importlib.util import find_spec

from gateway.plugin import Event, Gateway, Sender, SetupError
from plugins.nats.credentials import read_credentials
from plugins.nats.settings import NatsSettings, event_subject


class NatsSender(Sender):
    """Publishes events to JetStream."""

    def __init__(self, gateway: Gateway, settings: NatsSettings) -> None:
        _check_needs(settings)
        from plugins.nats.link import Link

        self.link = Link(gateway.runtime, settings, gateway.id)
        self.link.on_connect.append(self._retry_now)
        self.before_emptying: Callable[[], Awaitable[None]] | None = None
        self._gateway = gateway
        self._subject = cache(partial(event_subject, gateway.id))

    async def send(self, events: Sequence[Event]) -> None:
        from plugins.nats.stream import OutgoingMessage, publish_events

        encode = self._gateway.events.encode
        messages = [
            OutgoingMessage(self._subject(each.type), encode(each), {"Nats-Msg-Id": each.id}) for each in events
        ]
        last = self._gateway.destinations.queue(self.link.settings.name).unread <= len(events)
        shared = self.before_emptying() if self.before_emptying and last else None
        await self.link.run(publish_events, messages)
        if shared:
            await shared

    async def close(self) -> None:
        await self.link.close()

    def _retry_now(self) -> None:
        if worker := self._gateway.destinations.workers.get(self.link.settings.name):
            worker.retry_now()


def _check_needs(settings: NatsSettings) -> None:
    if find_spec("nats") is None:
        raise SetupError('kind = "nats" needs nats-py; install it with: pip install "mom-gateway[nats]"')
    if settings.credentials_file:
        read_credentials(settings.credentials_file)
        if find_spec("nkeys") is None:
            raise SetupError('credentials_file needs nkeys; install it with: pip install "nats-py[nkeys]"')
