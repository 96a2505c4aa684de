"""The console: a page for the people on shift, and the few routes that only it uses."""

from gateway.plugin import Gateway, Plugin
from plugins.console import routes, static_files, stream


def setup(gateway: Gateway) -> None:
    for part in (static_files, stream, routes):
        part.add_routes(gateway)


plugin = Plugin(setup)
