"""A connection that subscribes, in a session which the broker keeps, and acknowledges only when it is told to."""

import ssl
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode
from twisted.internet.defer import Deferred

from gateway.plugin import Runtime, Unavailable, quoted
from plugins.mqtt.connection import Connection
from plugins.mqtt.settings import BrokerSettings

_MOST_QUEUED_BYTES = 8 * 2**20
_MESSAGE_BYTES = 1000  # what a message takes here besides its payload
_MOST_AT_ONCE = 500


class Received(NamedTuple):
    """One PUBLISH. `number` is 0 at QoS 0, which has no PUBACK."""

    topic: str
    payload: bytes
    number: int
    sent_again: bool
    retained: bool


class Subscriber(Connection):
    """While too much is waiting, paho's thread stops reading, and the rest stays with the broker."""

    session_expiry_s = 0xFFFFFFFF  # never

    def __init__(self, runtime: Runtime, settings: BrokerSettings, tls: ssl.SSLContext | None, version: str) -> None:
        self._received: deque[Received] = deque()
        self.resumed = False  # whether the broker had the session
        self._granted: ReasonCode | None = None
        self._bytes_in = self._bytes_out = 0  # each is written by one thread
        super().__init__(runtime, settings, tls, version)

    async def subscribe(self, topic_filter: str, earlier_filter: str) -> None:
        self._topic_filter = topic_filter
        if earlier_filter not in ("", topic_filter):
            self._client.unsubscribe(earlier_filter)
        self._client.subscribe(topic_filter, qos=1)
        await self._until(lambda: self._granted is not None or self._is_full(), "no SUBACK")
        self._check_granted()

    async def receive(self) -> list[Received]:
        """The messages that have come, in order, once there is one."""
        while not self._received or self.trouble:
            self._check_granted()
            if self.trouble:
                raise Unavailable(self.trouble)
            self._waiting = Deferred()
            await self._waiting
        some = [self._received.popleft() for _ in range(min(len(self._received), _MOST_AT_ONCE))]
        self._bytes_out += sum(len(each.payload) + _MESSAGE_BYTES for each in some)
        return some

    def acknowledge(self, message: Received) -> None:
        if message.number and not self.trouble:
            self._client.ack(message.number, 1)

    def _is_full(self) -> bool:
        return self._bytes_in - self._bytes_out > _MOST_QUEUED_BYTES

    def _check_granted(self) -> None:
        """The SUBACK may come behind the messages that the session has kept."""
        if self._granted is not None and self._granted.value != 1:
            cause = self._granted if self._granted.is_failure else "it grants only QoS 0, which loses messages"
            raise Unavailable(f"the broker refused the subscription to {quoted(self._topic_filter)}: {cause}")

    def _prepare(self, client: Client, report: Callable[..., Any]) -> None:
        def on_message(_client: Client, _data: object, message: MQTTMessage) -> None:
            while self._is_full():
                if self._closed.wait(0.01):
                    return
            self._bytes_in += len(message.payload) + _MESSAGE_BYTES
            number = message.mid if message.qos else 0
            report(self._arrived, Received(message.topic, bytes(message.payload), number, message.dup, message.retain))

        def on_connect(_client: Client, _data: object, flags: Any, reason: ReasonCode, more: Any) -> None:
            self.resumed = flags.session_present
            report(self._answered, reason, more)

        client.manual_ack_set(True)
        client.on_connect = on_connect
        client.on_message = on_message
        client.on_subscribe = lambda _client, _data, _number, reasons, _more: report(self._subscribed, reasons[0])

    def _arrived(self, message: Received) -> None:
        self._received.append(message)
        self._wake()

    def _subscribed(self, reason: ReasonCode) -> None:
        self._granted = reason
        self._wake()
