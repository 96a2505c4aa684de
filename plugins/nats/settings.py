"""The settings of a NATS destination, and the names that it uses on the server."""

import re
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from msgspec import Meta

from gateway.config.settings import Count, Duration
from gateway.plugin import Secret, TlsSettings, check_url

STREAM = "MOM"
EVENTS = "mom.events"
BUCKET = "MOM_STATE"
SITE = "mom.site"
ALIVE = f"{SITE}.alive"
ASK = f"{SITE}.ask"


class NatsSettings(TlsSettings, frozen=True, kw_only=True):
    """The settings of a destination of the kind `nats`."""

    username: str = ""
    password: Secret | None = None
    token: Secret | None = None
    credentials_file: Path | None = None
    discover: bool = True
    replicas: Annotated[int, Meta(ge=1, le=5)] = 1
    stream_days: Annotated[float, Meta(ge=0.01, le=36_500)] = 30
    stream_size_mb: Count | None = None
    window: Annotated[int, Meta(ge=1, le=1000)] = 1000  # the server's bound on an atomic batch
    timeout_s: Duration = 5
    share: bool = True
    command_timeout_s: Duration = 45

    def __post_init__(self) -> None:
        super().__post_init__()
        for url in self.servers:
            check_url(url, "nats", "tls")
            if "@" in urlsplit(url).netloc:
                raise ValueError("url holds credentials; move them to username and password, or to token")
        if len({urlsplit(url).scheme for url in self.servers}) > 1:
            raise ValueError("url mixes nats:// and tls://; use one of them for all servers")
        self.check_tls(self.secure, "tls")
        if sum(map(bool, (self.username, self.token, self.credentials_file))) > 1:
            raise ValueError("username, token and credentials_file are three ways to log in; keep one")
        if bool(self.password) != bool(self.username):
            raise ValueError("username and password go together; set both")

    @property
    def servers(self) -> list[str]:
        return [url.strip() for url in self.url.split(",")]

    @property
    def secure(self) -> bool:
        return urlsplit(self.servers[0]).scheme == "tls"


def token(text: str) -> str:
    """Text as one token of a subject. A host name's dots, for one, would split it."""
    return re.sub(r"[^\w-]", lambda found: "".join(f"%{byte:02X}" for byte in found[0].encode()), text) or "%"


def event_subject(gateway_id: str, kind: str) -> str:
    return ".".join([EVENTS, token(gateway_id), *map(token, kind.split("."))])


def shares(destination: object) -> bool:
    return isinstance(destination, NatsSettings) and destination.share
