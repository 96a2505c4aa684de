"""Keeps a window of messages in flight, and counts one as delivered only on its PUBACK."""

from collections import deque
from collections.abc import Sequence
from typing import TYPE_CHECKING
from urllib.parse import unquote, urlsplit

from gateway.plugin import Gateway, Rejected, Runtime, Secret, Unavailable
from plugins.mqtt.settings import BrokerSettings, topic_fault

if TYPE_CHECKING:
    from plugins.mqtt.connection import Connection


class MqttPublisher:
    """Any trouble ends the connection. The journal is the only queue, so paho never sends anything again."""

    def __init__(self, runtime: Runtime, settings: BrokerSettings) -> None:
        self._runtime, self._settings = runtime, settings
        self._tls = settings.tls_context() if settings.secure else None
        self._connection: Connection | None = None

    async def publish(self, messages: Sequence[tuple[str, bytes]]) -> None:
        for count, message in enumerate(messages):
            if fault := self._fault(*message):
                await self._publish(messages[:count])
                raise Rejected(fault, delivered=count)
        await self._publish(messages)

    async def close(self) -> None:
        self._disconnect()

    async def _publish(self, messages: Sequence[tuple[str, bytes]]) -> None:
        in_flight: deque[int] = deque()
        confirmed = 0
        try:
            while confirmed < len(messages):
                connection = self._connection if in_flight and self._connection else await self._connected()
                for message in messages[confirmed + len(in_flight) : confirmed + self._settings.window]:
                    in_flight.append(connection.publish(*message))
                await connection.until_acknowledged(in_flight[0])
                while in_flight and connection.take_acknowledgement(in_flight[0]):
                    in_flight.popleft()
                    confirmed += 1
        except BaseException as error:
            self._disconnect()
            if isinstance(error, Unavailable):
                error.delivered = confirmed
            raise

    async def _connected(self) -> "Connection":
        from plugins.mqtt.connection import Connection  # paho is loaded only where it is used

        if self._connection is None or self._connection.trouble:
            self._disconnect()
            self._connection = Connection(self._runtime, self._settings, self._tls)
        connection = self._connection
        await connection.until_accepted()
        return connection

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def _fault(self, topic: str, payload: bytes) -> str | None:
        size = len(topic.encode(errors="replace")) + len(payload)
        most = self._settings.max_message_bytes
        if size > most:
            return f"the message has {size} bytes: over the limit of {most} (max_message_bytes)"
        return topic_fault(topic)


def publisher_for_url(gateway: Gateway, url: str, timeout_s: float) -> MqttPublisher:
    """A publisher for another plugin. The login is taken from the URL."""
    parts = urlsplit(url)
    username, password = unquote(parts.username or ""), Secret(unquote(parts.password or ""))
    settings = BrokerSettings(name="mqtt", url=url, username=username, password=password, timeout_s=timeout_s)
    return MqttPublisher(gateway.runtime, settings)
