"""The settings of a broker, and of a destination that is one."""

from typing import Annotated, Literal
from urllib.parse import unquote, urlsplit

from msgspec import Meta

from gateway.plugin import Expression, Secret, TlsSettings, check_url
from plugins.mqtt.topics import LONGEST_TEXT, check_template

PORTS = {"mqtt": 1883, "mqtts": 8883}
DEFAULT_TOPIC = "mom/events/{gateway}/{type}"


class BrokerSettings(TlsSettings, frozen=True, kw_only=True):
    """How to reach a broker."""

    username: str = ""
    password: Secret | None = None
    client_id: str = ""
    version: Literal["auto", "5", "3.1.1"] = "auto"
    window: Annotated[int, Meta(ge=1, le=10_000)] = 100
    keepalive_s: Annotated[int, Meta(ge=1, le=65_535)] = 30
    max_message_bytes: Annotated[int, Meta(ge=1, le=255 * 2**20)] = 2**20

    def __post_init__(self) -> None:
        super().__post_init__()
        check_url(self.url, *PORTS)
        self.check_tls(self.secure, "mqtts")
        if self.password and not self.username:
            raise ValueError("password is set without username; add it")
        for name in ("username", "password", "client_id"):
            if len((getattr(self, name) or "").encode()) > LONGEST_TEXT:
                raise ValueError(f"{name} is longer than MQTT allows ({LONGEST_TEXT} bytes)")

    @property
    def secure(self) -> bool:
        return urlsplit(self.url).scheme == "mqtts"

    @property
    def address(self) -> tuple[str, int]:
        parts = urlsplit(self.url)
        return parts.hostname or "", parts.port or PORTS[parts.scheme]


class MqttSettings(BrokerSettings, frozen=True, kw_only=True):
    """The settings of a destination of the kind `mqtt`."""

    body: str = ""
    batch: bool = False
    retain: bool | tuple[str, ...] = False
    status_topic: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        if "@" in urlsplit(self.url).netloc:
            raise ValueError("url holds credentials; move them to username and password")
        if "#" in self.url or "?" in self.url:
            raise ValueError("url holds # or ?; its path is the topic to publish to, which has no wildcards")
        check_template(self.topic, "url")
        if self.status_topic:
            check_template(self.status_topic, "status_topic", ("gateway",))
        if self.body:
            Expression(self.body, "body")

    @property
    def topic(self) -> str:
        return unquote(urlsplit(self.url).path[1:]) or DEFAULT_TOPIC
