"""The operator API under /api/v1/. Each module here that has an `add_routes(gateway)` is served."""

import importlib
import pkgutil

from gateway.app import booking
from gateway.app.gateway import Gateway
from gateway.web import oauth


def add_routes(gateway: Gateway) -> None:
    oauth.add_routes(gateway.api, gateway.authenticator)
    booking.add_routes(gateway)
    for found in pkgutil.iter_modules(__path__, __name__ + "."):
        module = importlib.import_module(found.name)
        if hasattr(module, "add_routes"):
            module.add_routes(gateway)
