"""The `[aii]` table."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, field

from gateway.config.settings import MIB, Count, Duration, Name, Settings
from gateway.plugin import ConnectOptions, Secret, Section, check_url
from plugins.aii.codes import CAUSES

Side = Literal["machine", "host"]


class PeerSettings(Section, frozen=True, kw_only=True):
    """How to connect to a machine or a decider."""

    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    proxy: Secret | None = None

    def connect_options(self) -> ConnectOptions:
        return ConnectOptions(self.ca_file, self.cert_file, self.key_file, self.proxy)


class MachineSettings(PeerSettings, frozen=True):
    """What differs for one machine."""

    code: Name
    url: str = ""
    site_id: Annotated[int, Meta(ge=0, lt=2**32)] | None = None
    heartbeat_from: Side | None = None
    heartbeat_s: Duration | None = None

    def __post_init__(self) -> None:
        self.connect_options().check()
        if self.url:
            check_url(self.url, "http", "https")
        if "@" in self.url or "?" in self.url:
            raise ValueError("url holds credentials or a query; write it like http://10.0.0.7:9001")


class DeciderSettings(PeerSettings, frozen=True):
    """A service of the site's that gives the verdicts."""

    url: str = ""
    timeout_s: Duration = 2
    fallback: Literal["local", "continue", "stop"] = "local"
    token: Secret | None = None

    def __post_init__(self) -> None:
        self.connect_options().check()
        if self.url:
            check_url(self.url, "http", "https")
        if self.token and not (self.token.isascii() and self.token.isprintable()):
            raise ValueError("token cannot be sent as a header; use plain text on one line")


class AiiSettings(Section, frozen=True):
    """The `[aii]` table."""

    heartbeat_from: Side = "machine"
    heartbeat_s: Duration = 60
    heartbeat_misses: Count = 3
    command_timeout_s: Duration = 10
    protocol_version: str = "4.0"
    pass_codes: tuple[str, ...] = ("00", "0", "OK")
    learn_recipes: bool = True
    sample_days: Duration = 30
    sample_max_mb: Duration | None = None
    causes: dict[str, Annotated[str, Meta(min_length=1, max_length=32)]] = field(default_factory=dict)
    decider: DeciderSettings = DeciderSettings()
    machine: tuple[MachineSettings, ...] = ()

    def __post_init__(self) -> None:
        if not self.pass_codes:
            raise ValueError("pass_codes is empty, so every product would fail; list the codes that mean a pass")
        for name in self.causes.keys() - CAUSES.keys():
            raise ValueError(f'causes has no "{name}"; the causes are {", ".join(CAUSES)}')
        codes = [each.code for each in self.machine]
        for code in codes:
            if codes.count(code) > 1:
                raise ValueError(f'machine "{code}" is listed twice; keep one')

    def of(self, code: str) -> MachineSettings | None:
        return next((each for each in self.machine if each.code == code), None)

    def host_beats(self, code: str) -> bool:
        own = self.of(code)
        return ((own and own.heartbeat_from) or self.heartbeat_from) == "host"

    def period_s(self, code: str) -> float:
        own = self.of(code)
        return (own and own.heartbeat_s) or self.heartbeat_s

    def silence_s(self, code: str) -> float:
        """How long a link outlives the last sign of life. Our own last heartbeat gets time to be answered."""
        period_s = self.period_s(code)
        return period_s * self.heartbeat_misses + self.host_beats(code) * min(period_s, self.command_timeout_s)

    def passes(self, code: str) -> bool:
        return code.casefold() in (each.strip().casefold() for each in self.pass_codes)

    def cause(self, name: str) -> str:
        return self.causes.get(name, CAUSES[name])


def sample_budget_bytes(settings: Settings) -> int:
    """By default a tenth of the store, and never more than half."""
    store_mb = settings.store.max_size_mb
    return int(min(settings.section(AiiSettings).sample_max_mb or store_mb / 10, store_mb / 2) * MIB)
