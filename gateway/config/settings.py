"""Every setting of the core, with its default. docs/configuration.md explains them."""

import ipaddress
import re
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

import tzlocal
from msgspec import Meta, Struct, field

from gateway.base.errors import quoted
from gateway.intake.expressions import Expression
from gateway.intake.text import is_encoding

Count = Annotated[int, Meta(ge=1, le=2**40)]
Duration = Annotated[float, Meta(gt=0, le=1e9)]
Name = Annotated[str, Meta(min_length=1, max_length=512)]

MIB = 1024 * 1024
PRIVATE_NETWORKS = (
    *("127.0.0.0/8", "10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "169.254.0.0/16"),
    *("::1/128", "fc00::/7", "fe80::/10"),
)


class Secret(str):
    """A setting of this type can also be given as `<name>_env` or `<name>_file`."""

    def __repr__(self) -> str:
        return "<secret>"


class Section(Struct, kw_only=True, forbid_unknown_fields=True, frozen=True):
    """A table of the settings file. Raise `ValueError` in `__post_init__` to refuse a value.

    A field of type `Path` is relative to the settings file.
    """


S = TypeVar("S", bound=Section)


class Listen(Section, frozen=True):
    """The `[listen]` table."""

    devices: str = "tcp:8080"
    api: str = "tcp:8081:interface=127.0.0.1"
    allow: tuple[str, ...] = PRIVATE_NETWORKS
    plugins: dict[str, str] = field(default_factory=dict)  # the loader moves the plugins' listeners here

    def endpoints(self) -> dict[str, str]:
        """Every listener's endpoint, by name."""
        return self.plugins | {"devices": self.devices, "api": self.api}

    def __post_init__(self) -> None:
        for network in self.allow:
            try:
                ipaddress.ip_network(network, strict=False)
            except ValueError:
                raise ValueError(f'allow: "{network}" is not a network; write it like 10.1.0.0/16') from None


class StoreSettings(Section, frozen=True):
    """The `[store]` table."""

    max_size_mb: Annotated[int, Meta(ge=4, le=2**24)] = 8192
    retention_days: Duration = 30
    history_days: Duration = 365


class HistorySettings(Section, frozen=True):
    """The `[history]` table."""

    max_size_mb: Count = 20480
    move_after_s: Duration = 3600
    idle_days: Duration = 7
    query_timeout_s: Annotated[float, Meta(gt=0, le=86400)] = 30
    memory_mb: Annotated[int, Meta(ge=64, le=2**20)] = 128


class Limits(Section, frozen=True):
    """The `[limits]` table."""

    frame_bytes: Count = MIB
    request_bytes: Count = 8 * MIB
    document_bytes: Count = 64 * MIB
    json_depth: Annotated[int, Meta(ge=4, le=200)] = 64
    identifier_chars: Count = 512
    channels: Count = 4096
    equipment: Count = 10_000
    connections: Count = 10_000
    waiting_results: Count = 200_000
    receive_timeout_s: Duration = 30


class LogSettings(Section, frozen=True):
    """The table of one daily log."""

    enabled: bool = True
    retention_days: Annotated[int, Meta(ge=1, le=100_000)] = 92
    max_size_mb: Count = 2048
    min_free_mb: Annotated[int, Meta(ge=0)] = 256


class Devices(Section, frozen=True):
    """The `[devices]` table."""

    code_page: str = "gb18030"
    no_read: tuple[str, ...] = ("NoRead", "NO READ", "ERROR")  # what a scanner sends in place of a serial

    def __post_init__(self) -> None:
        check_code_page(self.code_page)


class Access(Section, frozen=True):
    """The `[access]` table."""

    token_lifetime_s: Count = 3600
    failed_logins_per_minute: Count = 10


class Client(Section, frozen=True):
    """One `[[client]]` of the APIs and the console."""

    id: Name
    secret: Secret
    scopes: tuple[Literal["read", "write"], ...] = ("read",)
    roles: tuple[str, ...] = ("OPERATOR",)

    def __post_init__(self) -> None:
        if not self.secret:
            raise ValueError("secret is empty; give the client one")


class EquipmentSettings(Section, frozen=True):
    """One `[[equipment]]` table."""

    code: Name
    workplace: str = ""
    name: str = ""


class DestinationSettings(Section, frozen=True, kw_only=True):
    """What every `[[destination]]` has. Each kind adds its own settings in a subclass."""

    name: str
    kind: str = "http"
    url: str
    types: tuple[str, ...] = ("*",)
    when: str = ""
    batch_size: Annotated[int, Meta(ge=1, le=10_000)] = 1000
    timeout_s: Duration = 30
    on_reject: Literal["park", "block"] = "park"
    on_full: Literal["refuse", "archive"] = "refuse"
    start: Literal["now", "oldest"] = "now"
    renamed_from: str = ""

    def __post_init__(self) -> None:
        _check_name(self.name)
        if not self.types:
            raise ValueError("types is empty, so nothing would be sent; leave it out to send everything")
        if self.when:
            Expression(self.when, "when")


class SourceSettings(Section, frozen=True, kw_only=True):
    """What every `[[source]]` has. Each kind adds its own settings in a subclass."""

    name: str
    kind: str
    map: str
    decimal: Literal[".", ","] | None = None
    offline_after_s: Annotated[float, Meta(ge=0, le=1e9)] = 0
    max_rejects: Annotated[int, Meta(ge=1, le=1_000_000)] = 10_000

    def __post_init__(self) -> None:
        _check_name(self.name)
        Expression(self.map, "map")


class Settings(Section, frozen=True):
    """The whole settings file."""

    gateway_id: Name = ""  # the service fills in the default, which its store keeps
    data_dir: Path = Path("var")
    timezone: str = ""
    unknown_equipment: Literal["register", "refuse"] = "register"
    listen: Listen = Listen()
    store: StoreSettings = StoreSettings()
    history: HistorySettings = HistorySettings()
    limits: Limits = Limits()
    traffic_log: LogSettings = LogSettings()
    delivery_log: LogSettings = LogSettings(max_size_mb=256)
    devices: Devices = field(default_factory=Devices)
    access: Access = Access()
    client: tuple[Client, ...] = ()
    equipment: tuple[EquipmentSettings, ...] = ()
    # The loader fills these three, since their types come from plugins.
    destination: tuple[Any, ...] = ()
    source: tuple[Any, ...] = ()
    sections: dict[Any, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        try:
            self.zone()
        except (KeyError, ValueError, OSError):
            raise ValueError(f'timezone "{self.timezone}" is unknown; write it like Asia/Shanghai') from None

    def zone(self) -> tzinfo:
        """The zone of our timestamps, and of times that are sent without one."""
        if self.timezone:
            return ZoneInfo(self.timezone)
        try:
            return tzlocal.get_localzone()
        except (KeyError, ValueError):
            return UTC

    def section(self, shape: type[S]) -> S:
        """A plugin's own table."""
        found: S = self.sections.get(shape) or shape()
        return found


def _check_name(name: str) -> None:
    if not re.fullmatch(r"\w[\w .-]{0,63}", name):
        raise ValueError("name must be 1 to 64 letters, digits, spaces, dots, dashes or underscores")


def check_code_page(name: str) -> None:
    if not is_encoding(name):
        raise ValueError(f"code_page {quoted(name)} is unknown; write it like cp950 or gb18030")


def check_url(url: str, *schemes: str, setting: str = "url") -> None:
    """Raise `ValueError` unless `url` names a host, with one of the schemes."""
    remedy = "write " + " or ".join(f"{scheme}://…" for scheme in schemes)
    if "://" not in url:
        raise ValueError(f"{setting} has no scheme; {remedy}")
    try:
        parts = urlsplit(url)
        host, _ = (parts.hostname or "").encode("idna"), parts.port
    except ValueError as error:
        raise ValueError(f"{setting} is not valid: {error}") from None
    if parts.scheme not in schemes:
        raise ValueError(f'{setting} has the scheme "{parts.scheme}"; {remedy}')
    if not host or re.search(r"[\s\x00-\x1f]", url):
        raise ValueError(f"{setting} needs a host and no spaces; {remedy}")
