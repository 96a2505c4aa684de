"""The console: a page for the people on shift, and the few routes that only it uses."""

from gateway.plugin import Gateway, Plugin
from plugins.console import lookup, pages, stream


def setup(gateway: Gateway) -> None:
    for part in (pages, stream, lookup):
        part.add_routes(gateway)


plugin = Plugin(setup)
