"""The settings of a broker, and the rules for topics."""

import re
from typing import Annotated
from urllib.parse import unquote, urlsplit

from msgspec import Meta

from gateway.plugin import Secret, TlsSettings, check_url, quoted

PORTS = {"mqtt": 1883, "mqtts": 8883}
DEFAULT_TOPIC = "mom/events/{gateway}/{type}"
PLACEHOLDER = re.compile(r"\{(gateway|type|subject)\}")
_LONGEST_TEXT = 65_535  # MQTT writes a length in two bytes
_FORBIDDEN = re.compile(r"[+#\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


class BrokerSettings(TlsSettings, frozen=True, kw_only=True):
    """How to reach a broker."""

    username: str = ""
    password: Secret | None = None
    client_id: str = ""
    window: Annotated[int, Meta(ge=1, le=10_000)] = 100
    keepalive_s: Annotated[int, Meta(ge=1, le=65_535)] = 30
    max_message_bytes: Annotated[int, Meta(ge=1, le=255 * 2**20)] = 2**20
    retain: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_url(self.url, *PORTS)
        self.check_tls(self.secure, "mqtts")
        if self.password and not self.username:
            raise ValueError("password is set without username; add it")
        for name in ("username", "password", "client_id"):
            if len((getattr(self, name) or "").encode()) > _LONGEST_TEXT:
                raise ValueError(f"{name} is longer than MQTT allows ({_LONGEST_TEXT} bytes)")

    @property
    def secure(self) -> bool:
        return urlsplit(self.url).scheme == "mqtts"

    @property
    def address(self) -> tuple[str, int]:
        parts = urlsplit(self.url)
        return parts.hostname or "", parts.port or PORTS[parts.scheme]


class MqttSettings(BrokerSettings, frozen=True, kw_only=True):
    """The settings of a destination of the kind `mqtt`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if "@" in urlsplit(self.url).netloc:
            raise ValueError("url holds credentials; move them to username and password")
        if "#" in self.url or "?" in self.url:
            raise ValueError("url holds # or ?; its path is the topic to publish to, which has no wildcards")
        if fault := topic_fault(self.topic):
            raise ValueError(f"url: {fault}")
        if re.search("[{}]", PLACEHOLDER.sub("", self.topic)):
            raise ValueError("url: the topic can hold {gateway}, {type} and {subject}, and no other braces")

    @property
    def topic(self) -> str:
        return unquote(urlsplit(self.url).path[1:]) or DEFAULT_TOPIC


def topic_fault(topic: str) -> str | None:
    """Why nothing can be published to a topic. A broker would hang up without saying so."""
    if found := _FORBIDDEN.search(topic):
        return f"the topic {quoted(topic)} holds {quoted(found[0])}, which MQTT does not allow"
    if not 0 < len(topic.encode()) <= _LONGEST_TEXT:
        return f"the topic {quoted(topic)} must be 1 to {_LONGEST_TEXT} bytes long"
    return None


def topic_level(text: str) -> str:
    """Text from a device as one level of a topic."""
    return re.sub(r"[/%$\s]|" + _FORBIDDEN.pattern, _escaped, text) or "-"


def _escaped(found: re.Match[str]) -> str:
    return "".join(f"%{byte:02X}" for byte in found[0].encode(errors="surrogatepass"))
