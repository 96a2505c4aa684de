"""The FORCE Bridge API: the plant as HAL resources, with callbacks and events."""

from gateway.plugin import Gateway, Plugin
from plugins.bridge import entry, recorded, resources
from plugins.bridge.api import Api
from plugins.bridge.callbacks import routes as callbacks
from plugins.bridge.documents import routes as documents
from plugins.bridge.events import EVENTS
from plugins.bridge.settings import BridgeSettings


def setup(gateway: Gateway) -> None:
    api = Api(gateway)
    for part in (entry, resources, recorded, documents, callbacks):
        part.add_routes(api)


plugin = Plugin(setup, {"bridge": BridgeSettings}, events=EVENTS)
