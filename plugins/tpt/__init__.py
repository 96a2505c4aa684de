"""TPT: battery-cycler cabinets, over framed JSON on TCP."""

from gateway.plugin import Gateway, Plugin
from plugins.tpt.cabinets import Cabinets
from plugins.tpt.commands import Commander
from plugins.tpt.connection import ConnectionFactory
from plugins.tpt.settings import TptSettings


def setup(gateway: Gateway) -> None:
    cabinets = Cabinets(gateway)
    commander = Commander(gateway, cabinets)
    gateway.handle_commands("tpt", commander.send)
    gateway.every(5, cabinets.forget_conflicts)
    gateway.listen("tpt", gateway.endpoint("tpt"), ConnectionFactory(gateway, cabinets, commander))


plugin = Plugin(
    setup,
    sections={"tpt": TptSettings},
    listeners={"tpt": ("tcp:50200", "cycler cabinets")},
    simulator="plugins.tpt.simulator:simulate",
)
