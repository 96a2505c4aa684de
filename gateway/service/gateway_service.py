"""Builds the gateway, and starts and stops its parts in order."""

from collections.abc import Sequence
from functools import partial

import txaio
from twisted.application.service import Service
from twisted.internet.defer import Deferred, gatherResults, maybeDeferred

from gateway.app.commands import CommandRouter
from gateway.app.expiry import ExpiryScheduler
from gateway.app.gateway import Gateway, Plugin
from gateway.app.presence import Presence
from gateway.app.recent_stats import RecentStats
from gateway.base.errors import OverLimit, SetupError
from gateway.base.metrics import Metrics
from gateway.base.runtime import Runtime
from gateway.config.admin import credentials_file, ensure_admin
from gateway.config.settings import MIB, DestinationSettings, EquipmentSettings, Settings, SourceSettings
from gateway.delivery.destinations import Destinations
from gateway.delivery.sender import Sender
from gateway.history.service import History
from gateway.intake.times import TimeFormatter
from gateway.logs.daily import DailyLog
from gateway.logs.traffic import Traffic
from gateway.net.descriptors import DescriptorBudget, descriptor_limit
from gateway.net.http_channel import BoundedSite
from gateway.net.listeners import AllowList, Listener
from gateway.plant.equipment import equipment
from gateway.plant.equipment.equipment import EQUIPMENT
from gateway.service import identity, wiring
from gateway.service.discovery import kinds_of
from gateway.sources.inbox import Inbox, Surroundings
from gateway.sources.source import Source
from gateway.sources.sources import Sources
from gateway.store.events import CloudEvents
from gateway.store.migrations import IDENTITY
from gateway.store.store import Store
from gateway.store.writer import Writer
from gateway.web.access import Authenticator
from gateway.web.device_router import DeviceRouter
from gateway.web.router import Router

_EQUIPMENT_PER_TURN = 25


class GatewayService(Service):
    """Builds the gateway, and starts and stops its parts in order."""

    log = txaio.make_logger()
    _is_serving = False

    def __init__(self, settings: Settings, plugins: list[Plugin], runtime: Runtime, writer: Writer) -> None:
        settings = identity.with_gateway_id(settings)
        metrics, zone = Metrics(), settings.zone()
        store = Store(settings, runtime, writer, metrics)
        traffic_log = DailyLog(settings.data_dir / "traffic", settings.traffic_log, zone, runtime, store)
        delivery_log = DailyLog(settings.data_dir / "delivery", settings.delivery_log, zone, runtime, store)
        authenticator, traffic = Authenticator(settings.access, runtime, store.clock, metrics), Traffic(traffic_log)
        destinations = Destinations(store, runtime, delivery_log)
        devices, presence = DeviceRouter(settings, metrics, traffic), Presence(store, runtime)
        around = Surroundings(
            store, runtime, traffic, metrics, presence.mark_seen, settings.store.max_size_mb * MIB // 10
        )
        self._source_kinds = {name: kind for plugin in plugins for name, kind in plugin.sources.items()}
        self._logs = [traffic_log, delivery_log]
        catalogues = [*wiring.EVENTS.values(), *(plugin.events for plugin in plugins)]
        self.gateway = gateway = Gateway(
            api=Router(settings, metrics, authenticator),
            devices=devices,
            runtime=runtime,
            store=store,
            destinations=destinations,
            sources=Sources(around, devices),
            kinds=kinds_of(plugins),
            publishers={scheme: opener for plugin in plugins for scheme, opener in plugin.publishers.items()},
            event_types={name: shape for each in catalogues for name, shape in each.items()},
            expiry=ExpiryScheduler(store, runtime),
            history=History(store, runtime),
            commands=CommandRouter(store),
            presence=presence,
            traffic=traffic,
            metrics=metrics,
            recent_stats=RecentStats(store, destinations, metrics, runtime),
            authenticator=authenticator,
            events=CloudEvents(settings.gateway_id, zone),
            time_formatter=TimeFormatter(zone),
        )
        wiring.wire(gateway)
        for name, router in (("devices", gateway.devices), ("api", gateway.api)):
            site = BoundedSite(router, settings.limits, runtime, metrics)
            gateway.listen(name, gateway.endpoint(name), site)
        for plugin in plugins:
            if plugin.setup:
                plugin.setup(gateway)
        allow, most = AllowList(settings.listen.allow), settings.limits.connections
        self.descriptors = DescriptorBudget(descriptor_limit(), gateway.endpoints, metrics.connections)
        self.listeners = {
            name: Listener(
                name, endpoint, factory, None if name == "api" else allow, most, runtime, metrics, self.descriptors
            )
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
        store.apply_or_retry(identity.keep_gateway_id)
        store.apply_or_retry(partial(equipment.set_all_offline, after_crash=True))
        store.apply_or_retry(identity.announce_restore)
        for hook in gateway.start_hooks:
            hook()
        for service in gateway.services:
            service.startService()
        self._is_serving = True
        if self.descriptors.for_connections < gateway.settings.limits.connections:
            text = "The limit on open files leaves room for {count} connections, which is below limits.connections"
            self.log.warn(text, count=self.descriptors.for_connections)
        self.log.info(
            "Gateway {id} is up, with its data in {dir}",
            id=store.settings.gateway_id,
            dir=str(store.settings.data_dir),
        )

    def configure(self, settings: Settings) -> Deferred[None]:
        """Put the destinations, sources, clients and equipment to work, or raise `SetupError` and change nothing."""
        if not self.running:
            raise SetupError("the gateway is stopping")
        gateway, stored = self.gateway, IDENTITY.get(self.gateway.view(), ())
        assert stored is not None
        view, most = gateway.view(), settings.limits.equipment
        new = sum(not EQUIPMENT.has(view, each.code) for each in settings.equipment)
        if new and EQUIPMENT.count(view) + new > most:
            raise SetupError(f"[[equipment]]: {OverLimit('equipment codes', 'equipment', most)}")
        clients = settings.client or (ensure_admin(settings.data_dir),)
        if not settings.client:
            self.log.info("The API's credentials are in {file}", file=str(credentials_file(settings.data_dir)))
        sources = gateway.sources.prepare(settings.source, self.source)
        changed = gateway.destinations.configure(settings.destination, self.sender)
        gateway.store.settings = settings
        gateway.authenticator.configure(clients, stored.secret)
        defined = Deferred.fromCoroutine(self._define_equipment(settings.equipment))
        started = gateway.sources.configure(sources)
        return changed.addCallback(lambda _: started).addCallback(lambda _: defined)

    async def _define_equipment(self, listed: Sequence[EquipmentSettings]) -> None:
        for start in range(0, len(listed), _EQUIPMENT_PER_TURN):
            if start and self._is_serving:
                await self.gateway.runtime.sleep(0)
            some = listed[start : start + _EQUIPMENT_PER_TURN]
            self.gateway.store.apply_or_retry(partial(equipment.define_all, listed=some))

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
        gateway.store.apply_or_retry(partial(equipment.set_all_offline, after_crash=False))
        await gateway.store.finish()
        await gatherResults([listener.disconnect() for listener in listeners])
        gateway.store.close()
        await gatherResults([log.stopService() for log in self._logs])

    def sender(self, settings: DestinationSettings) -> Sender:
        """Build a destination's sender, or raise `SetupError`."""
        build = self.gateway.kinds[settings.kind].sender
        assert build is not None, f'the plugin has set no sender for the kind "{settings.kind}"'
        try:
            return build(self.gateway, settings)
        except SetupError as error:
            raise SetupError(f'destination "{settings.name}": {error}') from None

    def source(self, settings: SourceSettings, inbox: Inbox) -> Source:
        return self._source_kinds[settings.kind].build(self.gateway, settings, inbox)
