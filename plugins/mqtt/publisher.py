"""Keeps a window of messages in flight, and counts one as delivered only on a PUBACK that says so.

A broker may refuse a message by hanging up, which looks like an outage. So after a hang-up, the messages that were in
flight go one at a time. If the broker takes the connection and hangs up again on the same message, that is a refusal.
"""

from collections import deque
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING
from urllib.parse import unquote, urlsplit

from gateway.plugin import Gateway, Rejected, Runtime, Secret, Unavailable
from plugins.mqtt.messages import Message
from plugins.mqtt.settings import BrokerSettings
from plugins.mqtt.topics import topic_fault

if TYPE_CHECKING:
    from plugins.mqtt.connection import Connection

_HANG_UPS_FOR_A_REFUSAL = 2


class MqttPublisher:
    """Any trouble ends the connection. The journal is the only queue, so paho never sends anything again."""

    def __init__(self, runtime: Runtime, settings: BrokerSettings, status_topic: str = "") -> None:
        from plugins.mqtt.connection import Connection, Dialer  # paho is loaded only where it is used

        self._settings = settings
        self._will = Message(status_topic, b'{"online":false}', True, "application/json") if status_topic else None
        self._dialer = Dialer(runtime, settings, partial(Connection, will=self._will))
        self._connection: Connection | None = None
        self._suspects = 0  # how many of the next messages go one at a time
        self._hung_up_on: Message | None = None
        self._hang_ups = 0

    async def publish(self, messages: Sequence[tuple[str, bytes]]) -> None:
        await self.publish_messages([Message(*each) for each in messages])

    async def publish_messages(self, messages: Sequence[Message]) -> None:
        """Return once all are confirmed. A `Rejected` is about the first message that was not delivered."""
        in_flight: deque[int] = deque()
        confirmed = 0
        try:
            while confirmed < len(messages):
                connection = self._connection if in_flight and self._connection else await self.connect()
                window = 1 if self._suspects else min(self._settings.window, connection.limits.in_flight)
                for message in messages[confirmed + len(in_flight) : confirmed + window]:
                    if fault := self._fault(message, connection):
                        if in_flight:
                            break
                        raise Rejected(fault, exact=True)
                    in_flight.append(connection.publish(message))
                await self._await_first(connection, in_flight, messages[confirmed])
                while in_flight and connection.take_acknowledgement(in_flight[0]):
                    in_flight.popleft()
                    confirmed += 1
                    self._suspects, self._hung_up_on = max(0, self._suspects - 1), None
        except Rejected as error:
            error.delivered = confirmed
            if self._connection:
                self._connection.forget(in_flight)
            raise
        except Unavailable as error:
            error.delivered = confirmed
            self._disconnect()
            raise
        except BaseException:
            self._disconnect()
            raise

    async def connect(self) -> "Connection":
        """The open connection, or a new one."""
        if self._connection is None or self._connection.trouble:
            self._disconnect()
            connection = await self._dialer.connect()
            try:
                if not connection.limits.confirms:
                    raise Unavailable("the broker takes only QoS 0, so it would confirm nothing")
                if self._will:
                    await connection.exchange(self._will._replace(payload=b'{"online":true}'))
            except BaseException as error:
                connection.close()
                if isinstance(error, Rejected):
                    raise Unavailable(f"status_topic: {error}") from None
                raise
            self._connection = connection
        return self._connection

    async def close(self) -> None:
        self._disconnect()

    async def _await_first(self, connection: "Connection", in_flight: deque[int], first: Message) -> None:
        try:
            await connection.until_acknowledged(in_flight[0])
        except Unavailable as error:
            if not connection.hung_up:
                raise
            self._suspects = max(self._suspects, len(in_flight))
            self._hang_ups = self._hang_ups + 1 if first == self._hung_up_on else 0
            self._hung_up_on = first
            if self._hang_ups < _HANG_UPS_FOR_A_REFUSAL:
                raise
            raise Rejected(f"the broker hangs up each time it is sent this message ({error})", exact=True) from None

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def _fault(self, message: Message, connection: "Connection") -> str | None:
        most, limits = self._settings.max_message_bytes, connection.limits
        if message.size > most:
            return f"the message has {message.size} bytes: over the limit of {most} (max_message_bytes)"
        if message.packet_size > limits.packet_bytes:
            return f"the packet has {message.packet_size} bytes: over the broker's limit of {limits.packet_bytes}"
        if message.retain and not limits.retains:
            return "the broker retains no messages; remove retain"
        return topic_fault(message.topic)


def publisher_for_url(gateway: Gateway, url: str, timeout_s: float) -> MqttPublisher:
    """A publisher for another plugin. The login is taken from the URL."""
    parts = urlsplit(url)
    username, password = unquote(parts.username or ""), Secret(unquote(parts.password or ""))
    settings = BrokerSettings(name="mqtt", url=url, username=username, password=password, timeout_s=timeout_s)
    return MqttPublisher(gateway.runtime, settings)
