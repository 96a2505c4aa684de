"""An MQTT broker and a JetStream server, and stand-ins for the two client libraries, which need threads.

They talk lines of JSON over the simulated network. All of the gateway above the libraries is real.
"""

import json
from contextlib import contextmanager
from itertools import count
from types import SimpleNamespace
from unittest.mock import patch

from twisted.internet.defer import Deferred

from gateway.base.runtime import cancel
from gateway.delivery.sender import Unavailable
from plugins.mqtt.connection import Connection
from plugins.nats.link import Session
from tests.simulation.receivers import Receiver, public, take_cloud_event, take_notice
from tests.simulation.talk import Lines

_PUBACK = SimpleNamespace(value=0, is_failure=False)


class Broker(Receiver):
    def __init__(self, world, port):
        super().__init__(world, port)
        self.account = world.ledger.open_account(self.scheme, public())

    def protocol(self):
        return Lines(self._published)

    def _published(self, protocol, message):
        """TCP loses nothing from the middle, so a connection that has hung once stays so."""
        if self.mood == "down" or (self.mood == "failing" and self.world.sometimes(0.3)):
            protocol.transport.abortConnection()
        elif self.mood == "hanging" or hasattr(protocol, "hung"):
            protocol.hung = True
        elif (reply := self.store(protocol, message)) is not None:
            self.answer(protocol, lambda: protocol.say(reply))


class MqttBroker(Broker):
    scheme = "mqtt"

    def store(self, protocol, message):
        if message["topic"].startswith("external/"):
            take_notice(self.ledger, message["payload"])
        else:
            take_cloud_event(self.account, json.loads(message["payload"]))
        return message["number"]


class JetStream(Broker):
    """It drops what it has seen, and takes a batch whole or not at all."""

    scheme = "nats"

    def store(self, protocol, message):
        headers, batch = message["headers"], vars(protocol).setdefault("batch", [])
        if headers.get("Nats-Batch-Sequence", "1") == "1":
            batch.clear()
        batch.append(message)
        if "Nats-Batch-Id" in headers and "Nats-Batch-Commit" not in headers:
            return None
        ids = [each["headers"]["Nats-Msg-Id"] for each in batch]
        if any(id in self.account.taken for id in ids):
            return {"error": {"err_code": 10201}} if len(ids) > 1 else {"seq": 1, "duplicate": True}
        if any(map(self.dislikes, ids)):
            return {"error": {"err_code": 10054, "description": "message size exceeds maximum allowed"}}
        for each in batch:
            take_cloud_event(self.account, json.loads(each["payload"]))
        return {"seq": len(self.account.taken)}


class Paho:
    def __init__(self, *_, **__):
        self._numbers = count(1)
        self.line = Lines(lambda _, number: self.on_publish(self, None, number, _PUBACK, None), self._lost)

    def publish(self, topic, payload, qos, retain, properties):
        self.line.say({"topic": topic, "payload": payload.decode(), "number": (number := next(self._numbers))})
        return SimpleNamespace(mid=number)

    def _lost(self):
        self.on_disconnect(self, None, SimpleNamespace(is_disconnect_packet_from_server=False), None, None)


class MqttConnection(Connection):
    def __init__(self, runtime, settings, tls, version, will):
        super().__init__(runtime, settings, tls, version, will)
        runtime.reactor.connect(settings.address[1], self._client.line).addCallback(self._connected)

    def close(self):
        super().close()
        if self._client.line.transport:
            self._client.line.transport.loseConnection()

    def _run(self, report):
        """Nothing blocks, so the thread has nothing to do."""

    def _connected(self, made):
        if made and not self._closed.is_set():
            self._client.on_connect(self._client, None, None, SimpleNamespace(is_failure=False), None)
        else:
            self._ended("cannot connect")


class NatsSession(Session):
    """It is its own client, with one request in flight."""

    max_payload, max_msg_size = 2**20, 0

    def __init__(self, host, settings):
        self.settings, self.client, self.complaint, self.atomic = settings, self, None, True
        self.line, self._host, self._waiting = Lines(self._replied, self._lost), host, None

    @property
    def usable(self):
        return self.atomic and self.line.transport.connected and not self._waiting

    async def publish(self, subject, payload, headers):
        self.line.say({"subject": subject, "payload": payload.decode(), "headers": headers})

    async def request(self, subject, payload, timeout_s, headers):
        await self.publish(subject, payload, headers)
        self._waiting = Deferred()
        timer = self._host.callLater(timeout_s, self.line.transport.abortConnection)
        try:
            return await self._waiting
        finally:
            cancel(timer)

    def _replied(self, _, reply):
        waiting, self._waiting = self._waiting, None
        waiting.callback(SimpleNamespace(data=json.dumps(reply).encode()))

    def _lost(self):
        if self._waiting and not self._waiting.called:
            self._waiting.errback(ConnectionResetError("the connection to the server was lost"))


class NatsLink:
    def __init__(self, runtime, settings, name):
        self.settings, self.on_connect, self._host, self._session = settings, [], runtime.reactor, None

    async def run(self, work, *args):
        if not (self._session and self._session.usable):
            await self.close()
            session = NatsSession(self._host, self.settings)
            if not await self._host.connect(int(self.settings.url.rpartition(":")[2]), session.line):
                raise Unavailable("cannot connect")
            self._session = session
        return await work(self._session, *args)

    async def close(self):
        session, self._session = self._session, None
        if session:
            session.line.transport.loseConnection()


@contextmanager
def client_libraries():
    with (
        patch.multiple("plugins.mqtt.connection", Client=Paho, Connection=MqttConnection),
        patch("plugins.nats.link.Link", NatsLink),
    ):
        yield
