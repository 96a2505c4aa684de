"""AII/013-2023: the host for electronics assembly machines, over HTTP."""

from functools import partial

from gateway.plugin import Gateway, Plugin
from plugins.aii import commander, interlock_records, machines, retention, routes
from plugins.aii.client import Client
from plugins.aii.endpoint import Endpoint
from plugins.aii.events import EVENTS
from plugins.aii.interlocks import Interlocks
from plugins.aii.link_monitor import LinkMonitor
from plugins.aii.settings import AiiSettings
from plugins.aii.tasks import Tasks


def setup(gateway: Gateway) -> None:
    client, tasks = Client(gateway), Tasks()
    link_monitor = LinkMonitor(gateway, client, tasks)
    Endpoint(gateway, Interlocks(gateway, client, tasks), link_monitor).add_routes()
    routes.add_routes(gateway)
    gateway.handle_commands(machines.PROTOCOL, commander.Commander(gateway, client, link_monitor).send)
    gateway.add_service(tasks)
    gateway.on_start(link_monitor.start)
    for settle_interrupted in (commander.LOG.settle_interrupted, interlock_records.settle_interrupted):
        gateway.on_start(partial(gateway.store.apply_or_retry, settle_interrupted))
    gateway.every(min(1, gateway.section(AiiSettings).heartbeat_s / 4), link_monitor.tick)
    retention.add_rules(gateway)


plugin = Plugin(setup, sections={"aii": AiiSettings}, events=EVENTS, simulator="plugins.aii.simulator:simulate")
