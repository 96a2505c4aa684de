"""MachineIntegration: trays, cells and equipment over HTTP, standing alone or in front of a real MOM."""

from functools import partial

from gateway.plant.tracking import dwell
from gateway.plugin import Call, DestinationKind, Event, Gateway, Plugin, Transaction
from gateway.web.openapi import openapi
from plugins.machine_integration import key_flags
from plugins.machine_integration.catalogue import INTERFACES, OTHER_NAMES
from plugins.machine_integration.dispatcher import Dispatcher
from plugins.machine_integration.interface import Interface
from plugins.machine_integration.mom import outbox, refusals
from plugins.machine_integration.mom.heartbeats import Heartbeats
from plugins.machine_integration.mom.link import Mom, all_moms
from plugins.machine_integration.mom.settings import MomSettings
from plugins.machine_integration.mom.translation import Translator
from plugins.machine_integration.replies import Reply
from plugins.machine_integration.settings import BASE, MachineSettings, settings_of

_TAG = "MachineIntegration"


def setup(gateway: Gateway) -> None:
    translator = Translator(gateway)
    heartbeats = Heartbeats(gateway, translator)
    dispatcher = Dispatcher(gateway, heartbeats)
    for name, interface in INTERFACES.items():
        _add_route(gateway, dispatcher, name, interface)
    for other, name in OTHER_NAMES.items():
        _add_route(gateway, dispatcher, other, INTERFACES[name])

    @gateway.devices.route("POST", BASE + "<name>", body=dict, reply=Reply)
    @openapi(tag=_TAG)
    def other_interface(call: Call, name: str) -> object:
        """Any other interface is passed to the MOM, if there is one."""
        return dispatcher.serve_unknown(call, name)

    key_flags.setup(gateway)
    translator.watch()
    gateway.react(["inspection.recorded", "cell.result", "channel.finished"], _note_exit)
    gateway.every(0.25, heartbeats.tick)
    gateway.every(2, partial(gateway.write, _tend, gateway))


def _add_route(gateway: Gateway, dispatcher: Dispatcher, name: str, interface: Interface) -> None:
    def serve(call: Call) -> object:
        return dispatcher.serve(interface, call)

    serve.__doc__, serve.__name__ = interface.summary, name
    openapi(tag=_TAG, replies={503: interface.reply}, hidden=name != interface.name)(serve)
    gateway.devices.route("POST", BASE + name, body=interface.request, reply=interface.reply)(serve)


def _note_exit(txn: Transaction, event: Event) -> None:
    """A result in any dialect is a cell's exit from that equipment's process, and dwell may count from there."""
    rules, serial = settings_of(txn).process, event.data.get("serial") or event.data.get("barcode")
    if rules and serial and "dwell_s" not in event.data:  # a tray's own exit is noted as it leaves
        process = dwell.of_equipment(txn, rules, event.data["equipment"])
        if any(each.dwell_from == process.code for each in rules):
            dwell.note_exit(txn, serial, process.code)


def _tend(txn: Transaction, gateway: Gateway) -> None:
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
    simulator="plugins.machine_integration.simulator:simulate",
)
