"""The `[bridge]` table."""

import ipaddress
from pathlib import Path

from gateway.config.settings import Count, Duration, Name
from gateway.plugin import ConnectOptions, Secret, Section, check_url

BRIDGE_BASE = "/ffwebservices/api/v3/"


class CallbackLogin(Section, frozen=True):
    """Basic credentials for the callbacks of one client, or with no `client` for all others."""

    username: Name
    password: Secret
    client: str = ""


class CustomerSetting(Section, frozen=True):
    """One value that clients can read under `customerSpecificSettings`."""

    topic: Name
    value: str
    description: str = ""
    id: str = ""


class BridgeSettings(Section, frozen=True):
    """The `[bridge]` table."""

    public_url: str = ""
    sdk_forms: bool = False
    callback_targets: tuple[str, ...] = ()
    callback_ca_file: Path | None = None
    callback_cert_file: Path | None = None
    callback_key_file: Path | None = None
    callback_proxy: Secret | None = None
    callback_timeout_s: Duration = 10
    callback_dead_letters: Count = 10_000
    max_callbacks: Count = 200
    max_documents_mb: Count = 512
    callback_login: tuple[CallbackLogin, ...] = ()
    customer_setting: tuple[CustomerSetting, ...] = ()

    def connect_options(self) -> ConnectOptions:
        files = (self.callback_ca_file, self.callback_cert_file, self.callback_key_file)
        return ConnectOptions(*files, self.callback_proxy)

    def __post_init__(self) -> None:
        self.connect_options().check("callback_")
        if self.public_url:
            check_url(self.public_url, "http", "https", setting="public_url")
        for target in self.callback_targets:
            if "/" in target:
                try:
                    ipaddress.ip_network(target, strict=False)
                except ValueError:
                    remedy = "write a network like 10.1.0.0/16, or a host like *.plant.example"
                    raise ValueError(f'callback_targets: "{target}" is not a network; {remedy}') from None
