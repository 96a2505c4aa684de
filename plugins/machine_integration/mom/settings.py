"""The settings of a destination of the kind `mom`."""

from typing import Annotated, Literal
from urllib.parse import urlsplit

from msgspec import Meta

from gateway.config.settings import Duration
from gateway.plugin import HttpSettings
from plugins.machine_integration.catalogue import INTERFACES
from plugins.machine_integration.mom.outbox import TYPES
from plugins.machine_integration.settings import BASE


class MomSettings(HttpSettings, frozen=True, kw_only=True):
    """The settings of a destination of the kind `mom`."""

    # Each event is a request of its own, so a larger batch only repeats more after a crash.
    batch_size: Annotated[int, Meta(ge=1, le=10_000)] = 1
    ask: tuple[str, ...] = ()
    ask_timeout_s: Annotated[float, Meta(gt=0, lt=3)] = 2
    when_down: Literal["answer", "refuse"] = "answer"
    heartbeat_s: Duration = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.types not in (TYPES, ("*",)):
            raise ValueError("types does not apply to a MOM, which gets all that it has an interface for; leave it out")
        if urlsplit(self.url).query or BASE.lower().rstrip("/") in self.url.lower():
            raise ValueError(f"url must be the server's root, without {BASE} and without a query")
        for name in self.ask:
            if name.lower() not in map(str.lower, INTERFACES):
                raise ValueError(f'ask: there is no interface "{name}"; choose from {", ".join(INTERFACES)}')
