"""A source of the kind `mqtt`: each message is acknowledged to the broker once it is on disk."""

import re
from functools import partial
from hashlib import blake2b
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal
from urllib.parse import unquote, urlsplit

from msgspec import Meta

from gateway.plugin import (
    Gateway,
    Inbox,
    Secret,
    Source,
    SourceMessage,
    SourceOutcome,
    SourceSettings,
    Table,
    Transaction,
    quoted,
)
from plugins.mqtt.settings import BrokerSettings

if TYPE_CHECKING:
    from plugins.mqtt.subscriber import Received

_DIGEST_BYTES = 8
_LATEST_ON_A_TOPIC = 16
_FILTER = re.compile(r"(?:(?:\+|[^/+#\x00-\x1f]*)/)*(?:\+|#|[^/+#\x00-\x1f]*)")

_FILTERS = Table("mqtt.filters", str)  # by source: what its session is subscribed to
_PACKETS = Table("mqtt.packets", bytes)  # by source and packet id: the digest of the last message with it
_TOPICS = Table("mqtt.topics", bytes)  # by source and 18 bits of a topic's digest: those of its latest messages
_RETAINED = Table("mqtt.retained", bytes)  # likewise, of those that came as retained ones


class MqttSourceSettings(SourceSettings, frozen=True, kw_only=True):
    """The settings of a source of the kind `mqtt`."""

    url: str
    username: str = ""
    password: Secret | None = None
    client_id: str = ""
    version: Literal["auto", "5", "3.1.1"] = "auto"
    keepalive_s: Annotated[int, Meta(ge=1, le=65_535)] = 30
    timeout_s: Annotated[float, Meta(gt=0, le=600)] = 10
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.broker("")
        if "@" in urlsplit(self.url).netloc:
            raise ValueError("url holds credentials; move them to username and password")
        if not 0 < len(self.topic_filter) <= 1000 or not _FILTER.fullmatch(self.topic_filter):
            raise ValueError(f"url: {quoted(self.topic_filter)} is no topic filter; write it like /line/+/result")

    @property
    def topic_filter(self) -> str:
        """All after the host, since a # there is no fragment."""
        return unquote(self.url.partition("://")[2].partition("/")[2])

    def broker(self, gateway_id: str) -> BrokerSettings:
        """The broker knows the session by its client id, so that is the same at every start."""
        own = {name: getattr(self, name) for name in MqttSourceSettings.__struct_fields__}
        shared = {name: value for name, value in own.items() if name in BrokerSettings.__struct_fields__}
        client_id = self.client_id or "mom" + blake2b(f"{gateway_id}/{self.name}".encode(), digest_size=10).hexdigest()
        return BrokerSettings(**shared | {"client_id": client_id, "url": "/".join(self.url.split("/")[:3])})


class MqttSource(Source):
    """A broker sends again what had no PUBACK, and its retained messages at every subscription. Both are known here."""

    def __init__(self, gateway: Gateway, settings: MqttSourceSettings, inbox: Inbox) -> None:
        from plugins.mqtt.connection import Dialer  # paho is loaded only where it is used
        from plugins.mqtt.subscriber import Subscriber

        self.address = settings.url
        self._gateway, self._settings, self._inbox = gateway, settings, inbox
        broker = settings.broker(gateway.id)
        self._dialer, self._host = Dialer(gateway.runtime, broker, Subscriber), broker.address[0]

    async def run(self) -> None:
        name, topic_filter = self._settings.name, self._settings.topic_filter
        earlier_filter = _FILTERS.get(self._gateway.view(), name) or ""
        connection = await self._dialer.connect()
        try:
            await connection.subscribe(topic_filter, earlier_filter)
            await self._gateway.write(_FILTERS.put, name, topic_filter)
            self._inbox.set_connected()
            unbroken = connection.resumed and earlier_filter == topic_filter
            while True:
                received, in_hand = await connection.receive(), set[bytes]()
                await self._inbox.take([new for each in received if (new := self._if_new(each, unbroken, in_hand))])
                for each in received:
                    connection.acknowledge(each)
        finally:
            connection.close()

    def _if_new(self, message: "Received", unbroken: bool, in_hand: set[bytes]) -> SourceMessage | None:
        """An empty message is how a retained one is deleted."""
        name, view, topic = self._settings.name, self._gateway.view(), message.topic.encode()
        digest = blake2b(topic + b"\0" + message.payload, digest_size=_DIGEST_BYTES).digest()
        slot = (name, int.from_bytes(blake2b(topic, digest_size=3).digest()) >> 6)
        if not message.payload or (message.sent_again and _PACKETS.get(view, (name, message.number)) == digest):
            return None
        if message.retained:
            live = _TOPICS.get(view, slot) or b""
            if digest in in_hand or digest in live or digest in (_RETAINED.get(view, slot) or b""):
                return None
            if live and unbroken and message.number:  # the session has brought it when it was published
                return None
        in_hand.add(digest)
        remember = partial(_remember, slot, message.number, digest, message.retained)
        return SourceMessage(message.payload, {"topic": message.topic}, remember, address=self._host)


def _remember(
    slot: tuple[str, int], number: int, digest: bytes, retained: bool, txn: Transaction, _: SourceOutcome
) -> None:
    if number:
        _PACKETS.put(txn, (slot[0], number), digest)
    table = _RETAINED if retained else _TOPICS
    table.put(txn, slot, ((table.get(txn, slot) or b"") + digest)[-_LATEST_ON_A_TOPIC * _DIGEST_BYTES :])
