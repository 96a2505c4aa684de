"""AII/013-2023: the host for electronics assembly machines, over HTTP."""

from functools import partial

from gateway.plugin import Gateway, Plugin
from plugins.aii import commander, interlock_records, machines, products, retention, routes
from plugins.aii.client import Client
from plugins.aii.endpoint import Endpoint
from plugins.aii.interlocks import Interlocks
from plugins.aii.link_monitor import Keeper
from plugins.aii.settings import AiiSettings
from plugins.aii.tasks import Tasks


def setup(gateway: Gateway) -> None:
    client, tasks = Client(gateway), Tasks()
    keeper = Keeper(gateway, client, tasks)
    Endpoint(gateway, Interlocks(gateway, client, tasks), keeper).add_routes()
    routes.add_routes(gateway)
    gateway.commands.by_protocol[machines.PROTOCOL] = commander.Commander(gateway, client, keeper).send
    gateway.react(["cell.updated", "cell.result", "inspection.recorded"], products.forget_failure)
    gateway.add_service(tasks)
    gateway.on_start(keeper.start)
    for settle_interrupted in (commander.settle_interrupted, interlock_records.settle_interrupted):
        gateway.on_start(partial(gateway.store.insist, settle_interrupted))
    gateway.every(min(1, gateway.section(AiiSettings).heartbeat_s / 4), keeper.tick)
    gateway.every(60, partial(retention.trim_samples, gateway))
    gateway.every(3600, partial(retention.sweep, gateway))


plugin = Plugin(setup, sections={"aii": AiiSettings}, simulator="plugins.aii.simulator:simulate")
