"""The ERP interface: orders and master data come down as XML, and what the machines did goes back."""

from gateway.plugin import Gateway, Plugin
from plugins.erp.download.routes import add_routes
from plugins.erp.settings import ErpSettings
from plugins.erp.trace import Trace


def setup(gateway: Gateway) -> None:
    add_routes(gateway, Trace(gateway))


plugin = Plugin(setup, {"erp": ErpSettings})
