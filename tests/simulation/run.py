"""One seed: a shift under faults, the time to recover, and the audit."""

import gc
import tempfile
from collections import Counter
from contextlib import contextmanager
from hashlib import blake2b
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from twisted.internet.defer import gatherResults
from twisted.logger import LogLevel, formatEvent, globalLogPublisher
from twisted.python.failure import Failure

from tests.simulation import audit, office, quality
from tests.simulation.brokers import JetStream, MqttBroker, client_libraries
from tests.simulation.cabinets import Cabinet
from tests.simulation.faults import Faults
from tests.simulation.machines import Oven, Placer, Rack, Tester
from tests.simulation.receivers import Erp, Mes, Mom, Subscriber
from tests.simulation.restore import restore_and_go_on
from tests.simulation.timeline import seeded
from tests.simulation.world import World

SHIFT_S, RECOVERY_S = 15, 150
_MOST_STEPS = 2_000_000
_MEMORY = Path("/dev/shm")  # the disk is simulated, so a real sync would only cost time


class Outcome(NamedTuple):
    seed: int
    violations: list
    story: list
    tally: Counter
    only: tuple

    @property
    def digest(self):
        return blake2b("\n".join(self.story).encode(), digest_size=8).hexdigest()

    def complaint(self):
        only = ["--only", *self.only] if self.only else []
        replay = " ".join([f"python -m tests.simulation --seed {self.seed} --story", *only])
        return "\n".join([f"seed {self.seed} failed", *self.violations[:3], f"replay it with: {replay}"])


class Shift:
    def __init__(self, world, only):
        self.world, chance = world, world.chance
        live = chance.choice(([], [], ["AgingOutput"], ["AgingOutput", "TrayUnbind"]))
        self.erp, mqtt, subscriber = Erp(world, 9001), MqttBroker(world, 9002), Subscriber(world, 9003)
        filtered = {"types": ["cell.*", "inspection.*"], "on_full": "archive"}
        far_ends = [
            (Mes(world, 9004, "mes"), {"kind": "http", "on_reject": chance.choice(("park", "block"))}),
            (Mes(world, 9005, "quality", "cell.", "inspection."), {"kind": "http", **filtered}),
            (Mom(world, 9006, live), {"kind": "mom", "ask": live}),
            (self.erp, {"kind": "erp", "cycle_s": chance.choice((0, office.LONGEST_CYCLE_S))}),
            (mqtt, {"kind": "mqtt", "window": chance.choice((1, 5, 100))}),
            (JetStream(world, 9007), {"kind": "nats", "share": False, "window": chance.choice((10, 1000))}),
        ]
        for receiver, table in far_ends:
            name = receiver.account.name
            world.box.destinations[name] = {"name": name, "url": receiver.url, "timeout_s": 5, **table}
        rack, self.trays = Rack(), audit.Trays(world.ledger)
        self.cabinets = [Cabinet(world, "TPT-1"), Cabinet(world, "TPT-2")]
        ovens = [Oven(world, "OVEN-1", rack), Oven(world, "OVEN-2", rack)]
        tester = Tester(world, "AOI-1")
        self.rack, self.tested, self.blocked = rack, tester.done, quality.BlockedCells(world.ledger)
        self.devices = [*self.cabinets, *ovens, tester, Placer(world, "SMT-1")]
        world.box.equipment = [device.code for device in self.devices]
        self.faults = Faults(world, [subscriber, *(receiver for receiver, _ in far_ends)], only)
        self.callback_urls = [subscriber.url, subscriber.url, mqtt.url]

    async def play(self):
        world = self.world
        world.box.start()
        jobs = [device.work() for device in self.devices] + [office.plan(world, each) for each in world.orders]
        jobs += [office.subscribe(world, self.callback_urls), office.look_after(world), self.faults.inject()]
        jobs += [quality.hold_cells(world, self.rack), quality.decide_on_cells(world, self.tested)]
        running = [world.spawn(job) for job in jobs]
        await world.host.sleep(SHIFT_S)
        world.working, world.stage = False, "the devices and the faults have yet to finish"
        await gatherResults(running)
        audit.nothing_is_lost(world)
        await office.drain(world)
        await self._audit()
        if world.box.backup.exists():
            world.stage = "the work after the restore"
            await restore_and_go_on(world, self.faults, self.erp)
        world.stage = "the gateway has yet to stop"
        await world.box.stop()

    async def _audit(self):
        world = self.world
        audit.all_has_arrived(world.ledger)
        for cabinet in self.cabinets:
            cabinet.audit()
        self.trays.compare((await world.api("GET", "trays"))["items"])
        await quality.status_and_bookings_agree(world)
        operations = (await world.api("GET", "operations"))["items"]
        audit.quantities_add_up(world.ledger, operations, self.erp)
        audit.durations_are_elapsed_time(world, operations)
        await audit.nothing_has_expired(world)
        await world.api("GET", "/healthz")


def simulate(seed, only=()):
    """`only` names the kinds of fault, in place of those that the seed draws."""
    gc.collect()
    with (
        tempfile.TemporaryDirectory(dir=_MEMORY if _MEMORY.is_dir() else None) as folder,
        client_libraries(),
        seeded(seed),
        patch.object(globalLogPublisher, "_observers", []),
    ):
        outcome = _run(seed, World(seed, Path(folder)), only)
        # The killed gateways go now. What their coroutines do as they are collected, no process ever would.
        with patch("sys.unraisablehook", lambda _: None):
            while gc.collect():
                continue
    return outcome


def _run(seed, world, only):
    shift, ledger, played = Shift(world, only), world.ledger, []
    with _logged_failures(ledger):
        world.spawn(shift.play()).addCallback(played.append)
        try:
            for _ in range(_MOST_STEPS):
                if played or ledger.violations or world.crashes or world.timeline.now > SHIFT_S + RECOVERY_S:
                    break
                world.timeline.step()
        except Exception:
            world.crashes.append(Failure())
        gc.collect()  # a failure that nobody has handled is logged when it is collected
    violations = ledger.violations + [f"no failures: {crash.getTraceback()}" for crash in world.crashes]
    if not (played or violations):
        violations.append(f"recovery: after {world.timeline.now:.0f} s, {world.stage}")
    world.box.kill()
    counts = {"acknowledgements": ledger.acknowledgements, "events": len(ledger.facts), "cuts": world.network.cuts}
    counts["deliveries"] = sum(len(account.taken) for account in ledger.accounts.values())
    return Outcome(seed, violations, list(world.story), world.tally + Counter(counts), tuple(only))


@contextmanager
def _logged_failures(ledger):
    def observe(event):
        if (failure := event.get("log_failure")) or event.get("log_level") == LogLevel.critical:
            ledger.require(False, "no failures", f"{formatEvent(event)} {failure.getTraceback() if failure else ''}")

    globalLogPublisher.addObserver(observe)
    try:
        yield
    finally:
        globalLogPublisher.removeObserver(observe)
