"""Keeps a window of messages in flight, and counts one as delivered only on its PUBACK."""

from collections import deque
from collections.abc import Sequence
from typing import TYPE_CHECKING
from urllib.parse import unquote, urlsplit

from gateway.base.runtime import Runtime
from gateway.config.settings import Secret
from gateway.delivery.publishers import BrokerMessage, Publisher
from gateway.delivery.sender import Rejected, Unavailable
from plugins.mqtt.settings import BrokerSettings, topic_fault

if TYPE_CHECKING:
    from plugins.mqtt.connection import Connection


class MqttPublisher(Publisher):
    """Any trouble ends the connection. The journal is the only queue, so paho never sends anything again."""

    def __init__(self, runtime: Runtime, settings: BrokerSettings) -> None:
        self._runtime, self._settings = runtime, settings
        self._tls = settings.tls_context() if settings.secure else None
        self._connection: Connection | None = None

    async def publish(self, messages: Sequence[BrokerMessage]) -> None:
        for count, message in enumerate(messages):
            if fault := self._fault(message):
                await self._publish(messages[:count])
                raise Rejected(fault, delivered=count)
        await self._publish(messages)

    async def close(self) -> None:
        self._hang_up()

    async def _publish(self, messages: Sequence[BrokerMessage]) -> None:
        flying: deque[int] = deque()
        confirmed = 0
        try:
            while confirmed < len(messages):
                connection = self._connection if flying and self._connection else await self._connected()
                for message in messages[confirmed + len(flying) : confirmed + self._settings.window]:
                    flying.append(connection.publish(message))
                await connection.until_acknowledged(flying[0])
                while flying and connection.take_acknowledgement(flying[0]):
                    flying.popleft()
                    confirmed += 1
        except BaseException as error:
            self._hang_up()
            if isinstance(error, Unavailable):
                error.delivered = confirmed
            raise

    async def _connected(self) -> "Connection":
        from plugins.mqtt.connection import Connection  # paho is loaded only where it is used

        if self._connection is None or self._connection.trouble:
            self._hang_up()
            self._connection = Connection(self._runtime, self._settings, self._tls)
        connection = self._connection
        await connection.until_accepted()
        return connection

    def _hang_up(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def _fault(self, message: BrokerMessage) -> str | None:
        size, most = (
            len(message.topic.encode(errors="replace")) + len(message.payload),
            self._settings.max_message_bytes,
        )
        if size > most:
            return f"the message has {size} bytes: over the limit of {most} (max_message_bytes)"
        return topic_fault(message.topic)


def publisher_for_url(runtime: Runtime, url: str, username: str, password: str, timeout_s: float) -> Publisher:
    """Credentials in the URL count where none are given beside it."""
    if not username:
        parts = urlsplit(url)
        username, password = unquote(parts.username or ""), unquote(parts.password or "")
    settings = BrokerSettings(name="mqtt", url=url, username=username, password=Secret(password), timeout_s=timeout_s)
    return MqttPublisher(runtime, settings)
