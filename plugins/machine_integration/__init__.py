"""MachineIntegration: trays, cells and equipment over HTTP, standing alone or in front of a real MOM."""

from functools import partial

from gateway.plant.tracking import dwell
from gateway.plugin import DestinationKind, Gateway, Plugin, Transaction
from plugins.machine_integration import key_flags
from plugins.machine_integration.dispatcher import Dispatcher
from plugins.machine_integration.events import EVENTS
from plugins.machine_integration.mom import outbox, refusals
from plugins.machine_integration.mom.heartbeats import Heartbeats
from plugins.machine_integration.mom.link import Mom, all_moms
from plugins.machine_integration.mom.settings import MomSettings
from plugins.machine_integration.mom.translation import Translator
from plugins.machine_integration.settings import MachineSettings


def setup(gateway: Gateway) -> None:
    translator = Translator(gateway)
    heartbeats = Heartbeats(gateway, translator)
    Dispatcher(gateway, heartbeats).add_routes()
    key_flags.setup(gateway)
    translator.watch()
    gateway.every(0.25, heartbeats.tick)
    gateway.every(2, partial(gateway.write, _periodic_checks, gateway))


def _periodic_checks(txn: Transaction, gateway: Gateway) -> None:
    dwell.watch_deadlines(txn)
    refusals.clear_settled(txn)
    # A live call that is under way still compares its place in the queue with these notes.
    if not any(mom.asking for mom in all_moms(gateway)):
        cursors = [queue.cursor for queue in gateway.destinations.queues.values() if queue.cursor.kind == outbox.KIND]
        outbox.drop_delivered(
            txn, min((cursor.position for cursor in cursors), default=gateway.store.journal.head.sequence)
        )


plugin = Plugin(
    setup,
    sections={"machine_integration": MachineSettings},
    destinations={outbox.KIND: DestinationKind(MomSettings, Mom)},
    events=EVENTS,
    simulator="plugins.machine_integration.simulator:simulate",
)
