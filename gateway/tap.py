"""`twistd mom-gateway`: the options, and the one place where the parts are built and joined."""

import gc
import signal
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import txaio
from twisted.application.service import Service
from twisted.internet.defer import Deferred, gatherResults, maybeDeferred
from twisted.python import usage

from gateway.api import add_routes
from gateway.commands import Commands
from gateway.config.admin import credentials_file, ensure_admin
from gateway.config.load import load_settings
from gateway.config.running import Address, Reloaded, Running
from gateway.config.settings import DestinationSettings, Settings
from gateway.delivery.destinations import Destinations
from gateway.delivery.retention import Retention
from gateway.delivery.sender import Sender
from gateway.discovery import installed_plugins, kinds_of, schema_of
from gateway.errors import OverLimit, SetupError
from gateway.host import Gateway, Plugin
from gateway.intake.times import Stamper
from gateway.listeners import AllowList, Listener, raise_descriptor_limit
from gateway.logs.daily import DailyLog
from gateway.logs.traffic import Traffic
from gateway.meters import Meters
from gateway.plant import commands, equipment
from gateway.plant.equipment import EQUIPMENT
from gateway.presence import Presence
from gateway.reload import Reloader
from gateway.runtime import Runtime, use_monotonic_timers
from gateway.sockets import poll_without_log_context
from gateway.store.environment import take_lock
from gateway.store.events import CloudEvents
from gateway.store.migrations import IDENTITY
from gateway.store.store import Store
from gateway.store.writer import ThreadWriter, Writer
from gateway.vitals import Vitals
from gateway.web.access import Gatekeeper
from gateway.web.router import Router
from gateway.web.site import Site
from gateway.web.strays import DeviceRouter


class Options(usage.Options):
    synopsis = "[options]"
    longdesc = "Every setting has a default. An endpoint is written like tcp:50200 or tcp:8080:interface=10.0.0.5."
    optParameters = [  # noqa: RUF012
        ["config", "c", None, "The settings file, in TOML."],
        ["data", None, None, "The folder for the store and the logs. [default: var]"],
        ["tpt", None, None, "The endpoint for cycler cabinets. [default: tcp:50200]"],
        ["devices", None, None, "The endpoint for equipment that speaks HTTP. [default: tcp:8080]"],
        [
            "api",
            None,
            None,
            "The endpoint for the APIs and the console. [default: tcp:8081:interface=127.0.0.1]",
        ],
    ]


def makeService(options: Options) -> Service:
    from twisted.internet import reactor

    use_monotonic_timers(reactor)
    poll_without_log_context(reactor)
    raise_descriptor_limit()
    overrides = {f"listen.{name}": options[name] for name in ("tpt", "devices", "api") if options[name]}
    if options["data"]:
        overrides["data_dir"] = str(Path(options["data"]).absolute())
    config = Path(options["config"]).absolute() if options["config"] else None
    with _exit_on_setup_error():
        return Daemon(config, overrides, reactor)


@contextmanager
def _exit_on_setup_error() -> Iterator[None]:
    try:
        yield
    except SetupError as error:
        sys.exit(f"mom-gateway: {error}")


class Daemon(Service):
    """The gateway as a process: a fault at the start ends it with one message, and SIGHUP reloads."""

    def __init__(self, config: Path | None, overrides: Mapping[str, str], reactor: Any) -> None:
        signal.signal(signal.SIGHUP, lambda *_: reactor.callFromThread(self._reload))
        plugins = installed_plugins()
        load = partial(load_settings, config, schema_of(plugins), overrides)
        settings = load()
        if (settings.data_dir / "gateway.lock").exists():  # a second gateway would trip over the ports first
            take_lock(settings.data_dir).close()
        self.service = GatewayService(settings, plugins, Runtime(reactor), ThreadWriter(reactor))
        self.notice = Running(str(config or ""))
        self._reloader = Reloader(self.service.gateway, load, self.service.configure)
        self._data_dir = settings.data_dir

    def privilegedStartService(self) -> None:
        with _exit_on_setup_error():
            self.service.privilegedStartService()

    def startService(self) -> None:
        with _exit_on_setup_error():
            self.service.startService()
        super().startService()
        for name, listener in self.service.listeners.items():
            bound = listener.port.getHost() if listener.port else None
            self.notice.listeners[name] = Address.of(self.service.gateway.endpoints[name][0], bound)
        self.notice.write(self._data_dir)
        gc.freeze()  # a full collection would otherwise walk every module and route, while devices wait

    def stopService(self) -> Deferred[None]:
        if self.running:
            Running.erase(self._data_dir)
        super().stopService()
        return self.service.stopService()

    def _reload(self) -> None:
        def publish(outcome: Reloaded) -> None:
            self.notice.reloads += 1
            self.notice.last_reload = outcome
            if self.running:
                self.notice.write(self._data_dir)

        if self.running:
            self._reloader.reload().addCallback(publish)


class GatewayService(Service):
    """Builds the gateway, and starts and stops its parts in order."""

    log = txaio.make_logger()

    def __init__(self, settings: Settings, plugins: list[Plugin], runtime: Runtime, writer: Writer) -> None:
        meters, zone = Meters(), settings.zone()
        store = Store(settings, runtime, writer, meters)
        traffic_log = DailyLog(settings.data_dir / "traffic", settings.traffic_log, zone, runtime, store.needs_free)
        delivery_log = DailyLog(settings.data_dir / "delivery", settings.delivery_log, zone, runtime, store.needs_free)
        gatekeeper, traffic = Gatekeeper(settings.access, runtime, meters), Traffic(traffic_log)
        destinations = Destinations(store, runtime, delivery_log)
        self._logs = [traffic_log, delivery_log]
        self.gateway = gateway = Gateway(
            api=Router(settings, meters, gatekeeper),
            devices=DeviceRouter(settings, meters, traffic),
            runtime=runtime,
            store=store,
            destinations=destinations,
            kinds=kinds_of(plugins),
            commands=Commands(store),
            presence=Presence(store, runtime),
            traffic=traffic,
            meters=meters,
            vitals=Vitals(store, destinations, meters, runtime),
            gatekeeper=gatekeeper,
            events=CloudEvents(settings.gateway_id, zone),
            stamper=Stamper(zone),
        )
        self.retention = Retention(store, gateway.destinations, gateway.events, runtime)
        gateway.every(1, self.retention.tend)
        gateway.every(0.5, gateway.presence.sweep)
        gateway.add_service(gateway.vitals)
        add_routes(gateway)
        for name, router in (("devices", gateway.devices), ("api", gateway.api)):
            site = Site(router, settings.limits, runtime, meters)
            gateway.listen(name, getattr(settings.listen, name), site)
        for plugin in plugins:
            if plugin.setup:
                plugin.setup(gateway)
        allow, most = AllowList(settings.listen.allow), settings.limits.connections
        self.listeners = {
            name: Listener(name, endpoint, factory, None if name == "api" else allow, most, runtime, meters)
            for name, (endpoint, factory) in gateway.endpoints.items()
        }

    def privilegedStartService(self) -> None:
        for listener in self.listeners.values():
            listener.privilegedStartService()

    def startService(self) -> None:
        """Nothing here waits, so all is ready before the reactor serves the first connection."""
        gateway, store = self.gateway, self.gateway.store
        store.open()
        super().startService()
        for log in self._logs:
            log.startService()
        gateway.destinations.load()
        self.configure(gateway.settings)
        store.insist(partial(equipment.set_all_offline, reason="the gateway restarted"))
        store.insist(commands.settle_interrupted)
        for hook in gateway.start_hooks:
            hook()
        for service in gateway.services:
            service.startService()
        self.log.info(
            "Gateway {id} is up, with its data in {dir}",
            id=store.settings.gateway_id,
            dir=str(store.settings.data_dir),
        )

    def configure(self, settings: Settings) -> Deferred[None]:
        """Put the destinations, clients and equipment to work, or raise `SetupError` and change nothing."""
        if not self.running:
            raise SetupError("the gateway is stopping")
        gateway, identity = self.gateway, IDENTITY.get(self.gateway.view(), ())
        assert identity is not None
        view, most = gateway.view(), settings.limits.equipment
        new = sum(not EQUIPMENT.has(view, each.code) for each in settings.equipment)
        if new and EQUIPMENT.count(view) + new > most:
            raise SetupError(f"[[equipment]]: {OverLimit('equipment codes', 'equipment', most)}")
        clients = settings.client or (ensure_admin(settings.data_dir),)
        if not settings.client:
            self.log.info("The API's credentials are in {file}", file=str(credentials_file(settings.data_dir)))
        changed = gateway.destinations.configure(settings.destination, self.sender)
        gateway.store.settings = settings
        gateway.gatekeeper.configure(clients, identity.secret)
        gateway.store.insist(equipment.define_configured)
        return changed

    def stopService(self) -> Deferred[None]:
        return Deferred.fromCoroutine(self._stop())

    async def _stop(self) -> None:
        was_running, gateway, listeners = self.running, self.gateway, self.listeners.values()
        super().stopService()
        await gatherResults([listener.stopService() for listener in listeners])
        if not was_running:
            return
        for service in reversed(gateway.services):
            await maybeDeferred(service.stopService)
        await gateway.destinations.stop()
        gateway.store.insist(partial(equipment.set_all_offline, reason="the gateway stopped"))
        await gateway.store.finish()
        await gatherResults([listener.disconnect() for listener in listeners])
        gateway.store.close()
        await gatherResults([log.stopService() for log in self._logs])

    def sender(self, settings: DestinationSettings) -> Sender:
        try:
            return self.gateway.kinds[settings.kind].sender(self.gateway, settings)
        except SetupError as error:
            raise SetupError(f'destination "{settings.name}": {error}') from None
