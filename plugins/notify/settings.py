"""The settings of a destination of the kind `notify`."""

from typing import Annotated, Literal

from msgspec import Meta

from gateway.plugin import ConnectOptions, Secret, TlsSettings

Kind = Literal["offline", "stuck", "alarm"]
Language = Literal["en", "zh"]
Seconds = Annotated[float, Meta(ge=0, le=7 * 86_400)]

KINDS: tuple[Kind, ...] = ("offline", "stuck", "alarm")  # in the order of a message
_TYPES = ("equipment.link", "alarm.set", "alarm.cleared")


class NotifySettings(TlsSettings, frozen=True, kw_only=True):
    """The settings of a destination of the kind `notify`. The URL is Apprise's, and holds the service's secret."""

    url: Secret
    types: tuple[str, ...] = _TYPES
    on: tuple[Kind, ...] = KINDS
    after_s: Seconds = 60
    every_s: Seconds = 30
    language: Language = "en"
    proxy: Secret | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        ConnectOptions(self.ca_file, self.cert_file, self.key_file, self.proxy).check()
        if self.types != _TYPES:
            raise ValueError("types does not apply to notifications; choose with on and when")
        if not self.on:
            raise ValueError("on is empty, so nobody would be told anything; leave it out to tell of everything")
