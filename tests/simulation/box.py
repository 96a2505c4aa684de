"""The computer that the gateway runs on: its disk, its wall clock, its settings, and one process after another."""

import lmdb
from twisted.internet.task import deferLater

from gateway.base.runtime import Runtime
from gateway.config.load import load_settings
from gateway.service.discovery import schema_of
from gateway.service.gateway_service import GatewayService
from gateway.service.reload import Reloader
from tests.simulation.network import Host
from tests.support.common import destination, settings_text
from tests.support.rig import MONDAY_MORNING, plugins

TPT, DEVICES, API = PORTS = (50200, 8080, 8081)
WORKPLACE = "LINE"
_SMALL_STORE_MB = 8  # room for a shift, unless something keeps LMDB from reusing its pages


class BoxRuntime(Runtime):
    def __init__(self, box):
        super().__init__(Host(box.world.network))
        self._box = box

    def now(self):
        return self._box.wall_offset_s + self._box.boot_error_s + self.reactor.seconds()

    def uptime(self):
        return self.reactor.seconds()

    def in_thread(self, function, *args):
        return deferLater(self.reactor, self._box.world.chance.uniform(0, 0.01), function, *args)


class Disk:
    """Commits to a real LMDB. That takes time, and so does the way back to the reactor."""

    def __init__(self, box):
        self._box, self._chance = box, box.world.chance
        self.failures, self.slowest_s = 0.0, 0.0  # the first is a share of the commits
        self.after_next_write = None

    def commit(self, environment, changes, done):
        delay_s = self._chance.uniform(0.0002, 0.008) + self._chance.uniform(0, self.slowest_s)
        self._box.host.callLater(delay_s, self._write, environment, changes, done)

    def close(self):
        """There is nothing to release."""

    def _write(self, environment, changes, done):
        world, error = self._box.world, None
        if self._chance.random() < self.failures:
            error = OSError(5, "Input/output error")
            world.tally["failed commits"] += 1
        else:
            try:
                environment.commit(changes)
            except lmdb.MapFullError as full:
                error = full
                world.ledger.require(False, "room", f"the store is full, with {environment.usage.total} bytes in it")
            else:
                world.ledger.written(changes)
        self._box.host.callLater(self._chance.uniform(0, 0.002), done, error)
        if self.after_next_write and changes.new_blocks and not error:
            action, self.after_next_write = self.after_next_write, None
            action()


class Box:
    def __init__(self, world, folder):
        self.world, self.folder = world, folder
        self.disk, self.backup = Disk(self), folder / "backup.mdb"
        self.wall_offset_s, self.boot_error_s = MONDAY_MORNING, 0
        self.store_mb = world.chance.choice((_SMALL_STORE_MB, 64))
        self.destinations, self.equipment = {}, []  # what the settings file says
        self.bad_file = None  # what it holds for the moment instead
        self.service = self.host = self.reloader = None
        self._lives = []  # a coroutine that is collected runs its `finally`, which a killed process would not

    @property
    def gateway(self):
        return self.service.gateway

    @property
    def starts(self):
        return len(self._lives)

    def settings(self):
        tables = [destination(**each) for each in self.destinations.values()]
        tables += [f'[[equipment]]\ncode = "{code}"\nworkplace = "{WORKPLACE}"\n' for code in self.equipment]
        text = settings_text(f"\n[store]\nmax_size_mb = {self.store_mb}\n" + "".join(tables), ports=PORTS)
        (path := self.folder / "gateway.toml").write_text(text if self.bad_file is None else self.bad_file)
        return load_settings(path, schema_of(plugins()))

    def start(self):
        runtime = BoxRuntime(self)
        self.host, self.bad_file = runtime.reactor, None
        self.service = service = GatewayService(self.settings(), plugins(), runtime, self.disk)
        self.reloader = Reloader(service.gateway, self.settings, service.configure)
        self._lives.append((service, self.reloader))
        service.privilegedStartService()
        service.startService()

    def kill(self):
        """End it without warning: only what was committed remains."""
        if self.service:
            service, self.service = self.service, None
            self.host.die()
            service.gateway.history.kill()
            service.gateway.store.close()

    async def stop(self):
        await self.service.stopService()
        self.service = None
        self.host.die()
