"""One connection of paho's. Its socket has a thread of its own, which only ever reports back to the reactor."""

import secrets
import socket
import ssl
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from typing import Any, Generic, NamedTuple, TypeVar

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from twisted.internet.defer import Deferred

from gateway.plugin import Rejected, Runtime, Unavailable
from plugins.mqtt.messages import Message
from plugins.mqtt.settings import BrokerSettings

_VERSIONS = {"5": MQTTProtocolVersion.MQTTv5, "3.1.1": MQTTProtocolVersion.MQTTv311}
# Reason codes of MQTT 5, section 2.4.
_UNSUPPORTED_VERSION = 0x84
_ABOUT_THE_MESSAGE = frozenset((0x80, 0x81, 0x82, 0x83, 0x87, 0x90, 0x95, 0x99, 0x9A))

# Mosquitto answers a message over its size limit with this code in a PUBACK, which paho would take for a broken packet.
ReasonCode.names[0x95]["Packet too large"].append(PacketTypes.PUBACK)


class Limits(NamedTuple):
    """What a broker has announced. One that speaks MQTT 3.1.1 announces nothing."""

    in_flight: int = 65_535
    packet_bytes: int = 2**28
    retains: bool = True
    confirms: bool = True


class Connection:
    """One connection to a broker, from its CONNECT to its end. It is never reused."""

    session_expiry_s = 0  # above 0, the broker keeps the session

    def __init__(
        self,
        runtime: Runtime,
        settings: BrokerSettings,
        tls: ssl.SSLContext | None,
        version: str,
        will: Message | None = None,
    ) -> None:
        self.trouble = ""  # why it has ended, once it has
        self.hung_up = False  # whether the broker ended it, and gave no reason of its own such as a shutdown
        self.lacks_version = False
        self.limits = Limits()
        self._runtime, self._settings, self._is_v5 = runtime, settings, version == "5"
        self._has_will = will is not None
        self._accepted = False
        self._answers: dict[int, ReasonCode | None] = {}  # for each message in flight: its PUBACK, once that has come
        self._waiting: Deferred[None] | None = None
        self._closed = threading.Event()
        client = self._client = Client(
            CallbackAPIVersion.VERSION2,
            settings.client_id or "mom" + secrets.token_hex(10),  # every broker takes 23 letters and digits
            clean_session=None if self._is_v5 else not self.session_expiry_s,
            protocol=_VERSIONS[version],
            reconnect_on_failure=False,
        )
        client.connect_timeout, client.max_inflight_messages = settings.timeout_s, 0
        if settings.username:
            client.username_pw_set(settings.username, settings.password or None)
        if tls:
            client.tls_set_context(tls)
        if will:
            client.will_set(will.topic, will.payload, qos=1, retain=will.retain)
        report = runtime.reactor.callFromThread
        client.on_connect = lambda _client, _data, _flags, reason, more: report(self._answered, reason, more)
        client.on_publish = lambda _client, _data, number, reason, _more: report(self._confirmed, number, reason)
        client.on_disconnect = lambda _client, _data, flags, reason, _more: report(
            self._lost, reason if flags.is_disconnect_packet_from_server else None
        )
        self._prepare(client, report)
        threading.Thread(target=self._run, args=(report,), name="mqtt", daemon=True).start()

    async def until_accepted(self) -> None:
        await self._until(lambda: self._accepted, "no answer from the broker")

    def publish(self, message: Message) -> int:
        """Return the number that its PUBACK will carry."""
        properties = _properties(message.content_type) if self._is_v5 and message.content_type else None
        number = self._client.publish(message.topic, message.payload, 1, message.retain, properties).mid
        self._answers[number] = None
        return number

    async def until_acknowledged(self, number: int) -> None:
        await self._until(lambda: self._answers[number] is not None, "no PUBACK")

    def take_acknowledgement(self, number: int) -> bool:
        """Whether the PUBACK has come. Raises `Rejected` or `Unavailable` if it says no."""
        reason = self._answers[number]
        if reason is None:
            return False
        del self._answers[number]
        if reason.value in _ABOUT_THE_MESSAGE:
            raise Rejected(f"the broker refused the message: {reason}", exact=True)
        if reason.is_failure:
            raise Unavailable(f"the broker did not take the message: {reason}")
        return True

    async def exchange(self, message: Message) -> None:
        """Publish one message, and wait until the broker has it."""
        number = self.publish(message)
        await self.until_acknowledged(number)
        self.take_acknowledgement(number)

    def forget(self, numbers: Iterable[int]) -> None:
        """Nobody waits for these PUBACKs any more."""
        for number in numbers:
            self._answers.pop(number, None)

    def close(self) -> None:
        self._closed.set()

    def _prepare(self, client: Client, report: Callable[..., Any]) -> None:
        """For a subclass: set further callbacks, which hand over to the reactor by `report(function, *args)`."""

    def _run(self, report: Callable[..., Any]) -> None:
        """The blocking parts: connecting and, at the end, making sure that paho's loop has let go of the socket."""
        client, (host, port) = self._client, self._settings.address
        session: dict[str, Any] = {}
        if self._is_v5 and self.session_expiry_s:
            session = {"clean_start": False, "properties": Properties(PacketTypes.CONNECT)}
            session["properties"].SessionExpiryInterval = self.session_expiry_s
        try:
            client.connect(host, port, self._settings.keepalive_s, **session)
        except (OSError, ValueError) as error:
            report(self._ended, f"cannot connect to {host}:{port}: {error}")
            return
        client.loop_start()
        self._closed.wait()
        if not self._has_will:
            client.disconnect()
        elif isinstance(link := client.socket(), socket.socket):
            with suppress(OSError):  # after a DISCONNECT, the broker would discard the will
                socket.socket.shutdown(link, socket.SHUT_RDWR)  # beneath any TLS, which paho's thread is using
        with suppress(AttributeError):  # paho trips if its thread ends at this very moment
            client.loop_stop()

    async def _until(self, done: Callable[[], bool], late: str) -> None:
        timeout_s = self._settings.timeout_s
        timer = self._runtime.call_later(timeout_s, self._ended, f"{late} within {timeout_s:g} s")
        try:
            while not done():
                if self.trouble:
                    raise Unavailable(self.trouble)
                self._waiting = Deferred()
                await self._waiting
        finally:
            if timer.active():
                timer.cancel()

    def _answered(self, reason: ReasonCode, announced: Properties | None) -> None:
        if reason.is_failure:
            self.lacks_version = reason.value == _UNSUPPORTED_VERSION
            self._ended(f"the broker refused the connection: {reason}")
            return
        self.limits = Limits(
            getattr(announced, "ReceiveMaximum", self.limits.in_flight),
            getattr(announced, "MaximumPacketSize", self.limits.packet_bytes),
            bool(getattr(announced, "RetainAvailable", 1)),
            bool(getattr(announced, "MaximumQoS", 1)),
        )
        self._accepted = True
        self._wake()

    def _confirmed(self, number: int, reason: ReasonCode) -> None:
        if number in self._answers:
            self._answers[number] = reason
            self._wake()

    def _lost(self, reason: ReasonCode | None) -> None:
        if not self.trouble:
            self.hung_up = reason is None or reason.value in _ABOUT_THE_MESSAGE
        self._ended("the connection to the broker was lost" + ("" if reason is None else f": {reason}"))

    def _ended(self, reason: str) -> None:
        self.trouble = self.trouble or reason
        self.close()
        self._wake()

    def _wake(self) -> None:
        waiting, self._waiting = self._waiting, None
        if waiting is not None and not waiting.called:
            waiting.callback(None)


C = TypeVar("C", bound=Connection)


class Dialer(Generic[C]):
    """Opens connections: in MQTT 5, or in 3.1.1 to a broker that lacks it. `build` takes `Connection`'s arguments."""

    def __init__(
        self,
        runtime: Runtime,
        settings: BrokerSettings,
        build: Callable[[Runtime, BrokerSettings, ssl.SSLContext | None, str], C],
    ) -> None:
        self._runtime, self._settings, self._build = runtime, settings, build
        self._tls = settings.tls_context() if settings.secure else None
        self._has_spoken_v5 = False

    async def connect(self) -> C:
        """A connection that the broker has accepted, or `Unavailable`."""
        version = "5" if self._settings.version == "auto" else self._settings.version
        while True:
            connection = self._build(self._runtime, self._settings, self._tls, version)
            try:
                await connection.until_accepted()
            except BaseException as error:
                connection.close()
                # Some old brokers hang up on MQTT 5. One that has spoken it and now hangs up is only restarting.
                is_old = connection.lacks_version or (connection.hung_up and not self._has_spoken_v5)
                if not (
                    isinstance(error, Unavailable) and is_old and (self._settings.version, version) == ("auto", "5")
                ):
                    raise
                version = "3.1.1"
            else:
                self._has_spoken_v5 = version == "5"
                return connection


@cache
def _properties(content_type: str) -> Properties:
    """Packing them takes paho longer than all the rest of a message, so it is done once."""
    properties = Properties(PacketTypes.PUBLISH)
    properties.ContentType = content_type
    packed = properties.pack()
    object.__setattr__(properties, "pack", lambda: packed)
    return properties
