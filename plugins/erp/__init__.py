"""The ERP interface: orders and master data come down as XML, and what the machines did goes back."""

from functools import partial

from gateway.plant.production.events import OperationDeleted
from gateway.plugin import DestinationKind, Gateway, Plugin
from plugins.erp.download import closing, sequence
from plugins.erp.download.routes import add_routes
from plugins.erp.events import EVENTS
from plugins.erp.settings import ErpSettings
from plugins.erp.trace import Trace
from plugins.erp.upload.reporter import Reporter
from plugins.erp.upload.sender import build_sender
from plugins.erp.upload.settings import ErpDestination


def setup(gateway: Gateway) -> None:
    trace = Trace(gateway)
    gateway.set_sender("erp", partial(build_sender, trace))
    add_routes(gateway, trace)
    gateway.on(OperationDeleted, lambda txn, deleted: closing.forget(txn, deleted.operation_id))
    gateway.expiry.add(sequence.expiry(), every_s=3600)
    Reporter(gateway)


plugin = Plugin(
    setup,
    sections={"erp": ErpSettings},
    destinations={"erp": DestinationKind(ErpDestination)},
    events=EVENTS,
    simulator="plugins.erp.simulator:simulate",
)
