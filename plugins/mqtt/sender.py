"""Turns events into messages."""

import hashlib
from collections.abc import Sequence
from fnmatch import fnmatchcase
from itertools import groupby

from msgspec import structs

from gateway.plugin import Event, Gateway, Payloads, Rejected, Sender, Unavailable, yielding
from plugins.mqtt.messages import Message
from plugins.mqtt.publisher import MqttPublisher
from plugins.mqtt.settings import MqttSettings
from plugins.mqtt.topics import EventTopics, fill

_MOST_RETAINED_TOPICS = 100_000


class MqttSender(Sender):
    """Publishes each event to its topic. With a `status_topic`, it stays connected while there is nothing to send."""

    def __init__(self, gateway: Gateway, settings: MqttSettings) -> None:
        status_topic = fill(settings.status_topic, {"gateway": gateway.id})
        if status_topic:
            self.poll_s = 1
            # Under the same id, a new connection ends a broken one, whose will would otherwise come after our "online".
            own_id = "mom" + hashlib.sha256(f"{gateway.id}/{settings.name}".encode()).hexdigest()[:20]
            settings = structs.replace(settings, client_id=settings.client_id or own_id)
        self._runtime, self._settings = gateway.runtime, settings
        self._topics, self._payloads = EventTopics(gateway, settings.topic), Payloads(gateway, settings.body)
        self._publisher = MqttPublisher(gateway.runtime, settings, status_topic)
        self._retained: dict[str, int] = {}  # by topic: the sequence of the newest event that was sent to be retained

    async def send(self, events: Sequence[Event]) -> None:
        payloads, fault = await self._payloads.encode_each(events)
        pairs = zip(events, payloads, strict=False)
        messages = [self._message(*pair) async for pair in yielding(self._runtime, pairs)]
        counts = [1] * len(messages)
        if self._settings.batch:
            runs = [list(run) for _, run in groupby(messages, lambda each: (each.topic, each.retain))]
            messages, counts = [_as_array(run) for run in runs], list(map(len, runs))
        try:
            await self._publisher.publish_messages(messages)
        except (Unavailable, Rejected) as error:
            if isinstance(error, Rejected):
                error.exact = counts[error.delivered] == 1
            error.delivered = sum(counts[: error.delivered])
            raise
        if fault:
            raise fault

    async def poll(self) -> None:
        await self._publisher.connect()

    def preview(self, event: Event) -> tuple[str, bytes]:
        payload = self._payloads.encode(event)
        topic = self._topics.of(event) + (" (retained)" if self._retains(event.type) else "")
        return topic, b"[%b]" % payload if self._settings.batch else payload

    async def close(self) -> None:
        await self._publisher.close()

    def _message(self, event: Event, payload: bytes) -> Message:
        topic = self._topics.of(event)
        # A replayed event must not put an old state in the place of the present one.
        retain = self._retains(event.type) and event.sequence >= self._retained.get(topic, 0)
        if retain:
            if len(self._retained) >= _MOST_RETAINED_TOPICS:
                self._retained.clear()
            self._retained[topic] = event.sequence
        return Message(topic, payload, retain, self._payloads.content_type(self._settings.batch))

    def _retains(self, kind: str) -> bool:
        retain = self._settings.retain
        return retain if isinstance(retain, bool) else any(fnmatchcase(kind, pattern) for pattern in retain)


def _as_array(run: list[Message]) -> Message:
    return run[0]._replace(payload=b"[%b]" % b",".join(each.payload for each in run))
