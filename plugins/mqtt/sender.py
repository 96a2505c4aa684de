"""One message for each event."""

from collections.abc import Sequence

from gateway.plugin import Event, Gateway, Sender
from plugins.mqtt.publisher import MqttPublisher
from plugins.mqtt.settings import PLACEHOLDER, MqttSettings, topic_level


class MqttSender(Sender):
    """Publishes each event as a CloudEvent, to the topic of the settings."""

    def __init__(self, gateway: Gateway, settings: MqttSettings) -> None:
        self._gateway, self._template = gateway, settings.topic
        self._publisher = MqttPublisher(gateway.runtime, settings)

    async def send(self, events: Sequence[Event]) -> None:
        encode = self._gateway.events.encode
        await self._publisher.publish([(self._topic(event), encode(event)) for event in events])

    async def close(self) -> None:
        await self._publisher.close()

    def _topic(self, event: Event) -> str:
        values = {"gateway": self._gateway.id, "type": event.type, "subject": event.subject}
        return PLACEHOLDER.sub(lambda found: topic_level(values[found[1]]), self._template)
