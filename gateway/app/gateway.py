"""The running gateway, as its plugins and routes see it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Any, TypeVar
from urllib.parse import urlsplit

from twisted.application.service import IService
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IProtocolFactory

from gateway.app.commands import CommandHandler, CommandRouter
from gateway.app.expiry import ExpiryScheduler
from gateway.app.presence import Presence
from gateway.app.recent_stats import RecentStats
from gateway.base.errors import quoted
from gateway.base.metrics import Metrics
from gateway.base.periodic import Periodic
from gateway.base.runtime import Runtime
from gateway.config.settings import DestinationSettings, S, Section, Settings, SourceSettings
from gateway.delivery.destinations import Destinations
from gateway.delivery.publishers import Publisher
from gateway.delivery.sender import DeliveryState, Sender
from gateway.history.service import History
from gateway.intake.times import TimeFormatter
from gateway.logs.traffic import Traffic
from gateway.sources.inbox import Inbox
from gateway.sources.source import Source
from gateway.sources.sources import Sources
from gateway.store.event_types import E, EventData
from gateway.store.events import CloudEvents
from gateway.store.store import Store
from gateway.store.transaction import Reaction, Transaction, View
from gateway.web.access import Authenticator
from gateway.web.router import Router

T = TypeVar("T")


@dataclass(frozen=True)
class DestinationKind:
    """A value for a destination's `kind`: its settings, and how to build its sender from them."""

    settings: type[DestinationSettings]
    sender: Callable[["Gateway", Any], Sender] | None = None  # None if `setup` calls `Gateway.set_sender`
    prepare: Callable[[Any], object] | None = None  # slow loading for these settings, which a reload does on a thread


@dataclass(frozen=True)
class SourceKind:
    """A value for a source's `kind`: its settings, and how to build its transport from them."""

    settings: type[SourceSettings]
    build: Callable[["Gateway", Any, Inbox], Source]


@dataclass(frozen=True)
class Plugin:
    """What an entry point of the group `mom_gateway.plugins` refers to.

    `setup` is called once, before the store is open. `sections` are tables of the settings file, by name.
    """

    setup: Callable[["Gateway"], object] | None = None
    sections: Mapping[str, type[Section]] = field(default_factory=dict)
    destinations: Mapping[str, DestinationKind] = field(default_factory=dict)
    simulator: str = ""  # "module:function" of the devices that `mom-gateway demo` runs
    events: Mapping[str, type[EventData]] = field(default_factory=dict)
    listeners: Mapping[str, tuple[str, str]] = field(default_factory=dict)  # by name: default endpoint, and who calls
    publishers: Mapping[str, Callable[["Gateway", str, float], Publisher]] = field(default_factory=dict)  # by scheme
    sources: Mapping[str, SourceKind] = field(default_factory=dict)


@dataclass(eq=False)
class Gateway:
    """What a plugin's `setup` and a sender are given. docs/plugins.md lists the members that are public."""

    api: Router
    devices: Router
    runtime: Runtime
    store: Store
    destinations: Destinations
    sources: Sources
    kinds: dict[str, DestinationKind]
    publishers: Mapping[str, Callable[["Gateway", str, float], Publisher]]
    event_types: Mapping[str, type[EventData]]
    expiry: ExpiryScheduler
    history: History
    commands: CommandRouter
    presence: Presence
    traffic: Traffic
    metrics: Metrics
    recent_stats: RecentStats
    authenticator: Authenticator
    events: CloudEvents
    time_formatter: TimeFormatter
    endpoints: dict[str, tuple[str, IProtocolFactory]] = field(default_factory=dict)
    services: list[IService] = field(default_factory=list)
    start_hooks: list[Callable[[], object]] = field(default_factory=list)

    @property
    def settings(self) -> Settings:
        return self.store.settings

    @property
    def id(self) -> str:
        """The `gateway_id` of the settings."""
        return self.settings.gateway_id

    @property
    def zone(self) -> tzinfo:
        """The configured time zone."""
        return self.time_formatter.zone

    def section(self, shape: type[S]) -> S:
        """One of the plugin's own tables of settings."""
        return self.settings.section(shape)

    def write(self, handler: Callable[..., T], *args: Any) -> Deferred[T]:
        """Call `handler(txn, *args)` now, and give its result once its writes are on disk."""
        return self.store.write(handler, *args)

    def view(self) -> View:
        """What is on disk now, for reading tables."""
        return self.store.view()

    def react(self, types: Iterable[str], reaction: Reaction) -> None:
        """Call `reaction(txn, event)` inside every transaction that emits an event of these types."""
        self.store.reactions.add(types, reaction)

    def on(self, shape: type[E], reaction: Callable[[Transaction, E], object]) -> None:
        """Call `reaction(txn, data)` inside every transaction that publishes an event of this class."""
        self.store.reactions.add_typed(shape, reaction)

    def listen(self, name: str, endpoint: str, factory: IProtocolFactory) -> None:
        """Accept devices on a Twisted endpoint, under the allow-list and the bound on connections."""
        self.endpoints[name] = (endpoint, factory)

    def endpoint(self, name: str) -> str:
        """The configured endpoint of a listener."""
        return self.settings.listen.endpoints()[name]

    def handle_commands(self, protocol: str, handler: CommandHandler) -> None:
        """Pass the API's commands for equipment of this protocol to `await handler(request)`."""
        self.commands.by_protocol[protocol] = handler

    def read_json(self, raw: bytes) -> dict[str, Any]:
        """A JSON object, read as tolerantly as a device's request. Raises `BadInput`."""
        return self.devices.reader.read(raw)[0]

    def set_sender(self, kind: str, build: Callable[["Gateway", Any], Sender]) -> None:
        """Complete a kind of destination whose senders need something that `setup` has built."""
        self.kinds[kind] = replace(self.kinds[kind], sender=build)

    def delivery_states(self) -> list[DeliveryState]:
        """How each destination is doing."""
        return [self.destinations.state(name) for name in self.destinations.queues]

    def open_publisher(self, url: str, timeout_s: float) -> Publisher:
        """A publisher for a broker's URL, not yet connected. Raises `ValueError` if no plugin serves its scheme."""
        scheme = urlsplit(url).scheme
        if scheme not in self.publishers:
            raise ValueError(f"no plugin publishes to URLs with the scheme {quoted(scheme)}")
        return self.publishers[scheme](self, url, timeout_s)

    def on_start(self, hook: Callable[[], object]) -> None:
        """Call `hook()` once the store is open, before the first connection is served."""
        self.start_hooks.append(hook)

    def every(self, interval_s: float, work: Callable[[], object]) -> None:
        """Call a plain or async function again and again while the gateway runs."""
        self.add_service(Periodic(self.runtime, interval_s, work))

    def add_service(self, service: IService) -> None:
        """Start a Twisted service after the store has opened, and stop it before the store closes."""
        self.services.append(service)

    def iso(self, time_s: float | None) -> str | None:
        """A time in the configured zone."""
        return self.time_formatter.milliseconds(int(time_s * 1000)) if time_s else None
