"""The whole gateway on a fake clock, with a real store and in-memory connections. Tests that use it need no await."""

import json
import tomllib
from functools import cache

from twisted.internet.address import IPv4Address
from twisted.internet.defer import Deferred, ensureDeferred, maybeDeferred
from twisted.internet.error import ConnectionDone
from twisted.internet.testing import MemoryReactorClock, StringTransport
from twisted.python.failure import Failure

from gateway.base.runtime import Runtime
from gateway.config.load import parse_settings
from gateway.service.discovery import installed_plugins, schema_of
from gateway.service.gateway_service import GatewayService
from gateway.store.writer import InlineWriter
from plugins.tpt.framing import Framer, frame
from tests.support import fast_start
from tests.support.common import HOST, Answer, Insides, api_path, encode, settings_text, tpt_message

MONDAY_MORNING = 1772409600  # 2026-03-02T08:00:00+08:00
plugins = cache(installed_plugins)
fast_start.install()


class FakeRuntime(Runtime):
    def __init__(self):
        super().__init__(MemoryReactorClock())
        self.wall_offset = MONDAY_MORNING  # adding to it lets time pass without any timer
        self.stepped_s = 0

    def now(self):
        return self.wall_offset + self.reactor.seconds()

    def uptime(self):
        return self.now() - self.stepped_s

    def in_thread(self, function, *args):
        return maybeDeferred(function, *args)


class FakeDisk(InlineWriter):
    """Commits for real, unless `error` is set. While `held` is a list, commits wait in it."""

    def __init__(self):
        self.error, self.held, self.commits = None, None, 0

    def commit(self, environment, changes, done):
        if self.held is not None:
            self.held.append((environment, changes, done))
        elif self.error:
            done(self.error)
        else:
            self.commits += 1
            super().commit(environment, changes, done)

    def hold(self):
        self.held = []

    def release(self):
        held, self.held = self.held, None
        for job in held or ():
            self.commit(*job)


class Wire(StringTransport):
    """A connection to one of the gateway's listeners."""

    def __init__(self, rig, listener, host=HOST):
        super().__init__(peerAddress=IPv4Address("TCP", host, 40000), lenient=True)
        self.rig, self.closed = rig, False
        self.protocol = rig.service.listeners[listener].buildProtocol(self.getPeer())
        if self.protocol is None:
            self.closed = True
        else:
            self.protocol.makeConnection(self)

    def feed(self, data):
        self.protocol.dataReceived(data)
        self.rig.advance(0)

    def take(self):
        data = self.value()
        self.clear()
        return data

    def loseConnection(self):
        self.disconnecting = True
        self.rig.clock.callLater(0, self._lose)

    abortConnection = loseConnection

    def close(self):
        self._lose()
        self.rig.advance(0)

    def _lose(self):
        if not self.closed:
            self.closed = True
            self.protocol.connectionLost(Failure(ConnectionDone()))


class Exchange(Wire):
    """An HTTP request whose answer may come later."""

    def ask(self, method, path, body=None, headers=None):
        raw = encode(body)
        fields = {"Host": "gateway.test", "Content-Length": len(raw), "Connection": "close", **(headers or {})}
        head = f"{method} {path} HTTP/1.1\r\n" + "".join(f"{name}: {value}\r\n" for name, value in fields.items())
        self.feed(head.encode() + b"\r\n" + raw)
        return self

    @property
    def answer(self):
        head, found, body = self.value().partition(b"\r\n\r\n")
        if not found:
            return None
        status, *lines = head.decode().split("\r\n")
        headers = {name.lower(): value for name, _, value in (line.partition(": ") for line in lines)}
        return Answer(int(status.split()[1]), headers, body)


class CabinetWire(Wire):
    def __init__(self, rig, name="TPT-001", form="prefix", host=HOST, link=True):
        super().__init__(rig, "tpt", host)
        self.name, self.form, self._framer = name, form, Framer(2**20, "utf-8", lambda body: True)
        if link:
            assert self.ask("LINK", state="Online-Auto", channel_count="128")["ack"] == "OK"

    def message(self, kind, **fields):
        return tpt_message(kind, self.name, **fields)

    def send(self, *messages):
        """Return all that the gateway has sent since the last look."""
        self.feed(b"".join(frame(encode(message), self.form) for message in messages))
        return self.received()

    def ask(self, kind, **fields):
        (reply,) = self.send(self.message(kind, **fields))
        return reply

    def received(self):
        self._framer.feed(self.take())
        return [json.loads(body) for body in iter(self._framer.next_frame, None)]


class Rig(Insides):
    def __init__(self, folder, toml="", top="", extra_plugins=()):
        self.folder, self.toml, self.top, self.plugins = folder, toml, top, [*plugins(), *extra_plugins]
        self.runtime, self.service = FakeRuntime(), None
        self.start()

    def settings(self):
        return parse_settings(tomllib.loads(settings_text(self.toml, self.top)), schema_of(self.plugins), self.folder)

    def start(self):
        now, self.runtime, self.disk = self.runtime.now(), FakeRuntime(), FakeDisk()
        self.runtime.wall_offset, self.clock = now, self.runtime.reactor
        service = GatewayService(self.settings(), self.plugins, self.runtime, self.disk)
        service.startService()
        self.service, self.gateway, self.store = service, service.gateway, service.gateway.store
        self.advance(0)

    def kill(self):
        """End it without warning: only what was committed remains."""
        if self.service:
            self.service = None
            self.gateway.history.kill()
            self.store.close()

    def stop(self):
        self.wait(self.service.stopService())
        self.service = None

    def restart(self, toml=None):
        self.kill()
        self.toml = self.toml if toml is None else toml
        self.start()

    def reboot(self, off_s):
        """Start again with the wall clock this much later: after an outage, or with a clock that is wrong."""
        self.kill()
        self.runtime.wall_offset += off_s
        self.start()

    def step_clock(self, seconds):
        """Step the wall clock. No time passes."""
        self.runtime.wall_offset += seconds
        self.runtime.stepped_s += seconds
        self.store.clock.read()

    def advance(self, seconds):
        """Let time pass, stopping at each timer on the way."""
        end = self.clock.seconds() + seconds
        while (calls := self.clock.getDelayedCalls()) and (due := min(call.getTime() for call in calls)) <= end:
            self.clock.advance(max(0, due - self.clock.seconds()) + 1e-9 * (due > self.clock.seconds()))
        self.clock.advance(max(0, end - self.clock.seconds()))

    def wait(self, awaitable, within=60):
        """The result of a Deferred or a coroutine, letting time pass if it needs to."""
        outcome = []
        (awaitable if isinstance(awaitable, Deferred) else ensureDeferred(awaitable)).addBoth(outcome.append)
        self.until(lambda: outcome, within)
        return outcome[0].raiseException() if isinstance(outcome[0], Failure) else outcome[0]

    def until(self, probe, within=60):
        deadline = self.clock.seconds() + within
        self.advance(0)
        while not (result := probe()):
            assert self.clock.seconds() < deadline, f"not true within {within} s"
            self.advance(0.05)
        return result

    def write(self, handler, *args, **keywords):
        return self.wait(self.store.write(lambda txn: handler(txn, *args, **keywords)))

    def view(self):
        return self.store.view()

    def ask_api(self, method, path, body=None, headers=None):
        """Send a request without waiting. A path without a leading slash is under /api/v1/."""
        headers = {"Authorization": "Bearer " + self.token(), **(headers or {})}
        return Exchange(self, "api").ask(method, api_path(path), body, headers)

    def api(self, method, path, body=None, headers=None):
        exchange = self.ask_api(method, path, body, headers)
        return self.until(lambda: exchange.answer)

    def items(self, path):
        return self.api("GET", path).json["items"]

    def post(self, path, body, headers=None, host=HOST, method="POST"):
        """Call the devices' listener."""
        exchange = Exchange(self, "devices", host).ask(method, path, body, headers)
        return self.until(lambda: exchange.answer)

    def cabinet(self, *args, **options):
        return CabinetWire(self, *args, **options)
