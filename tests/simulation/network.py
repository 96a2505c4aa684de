"""TCP in memory: bytes arrive late, in order and in pieces, unless the connection is cut."""

from collections import deque

from twisted.internet.address import IPv4Address
from twisted.internet.defer import Deferred
from twisted.internet.error import ConnectionDone, ConnectionLost, ConnectionRefusedError, UserError
from twisted.internet.interfaces import IReactorPluggableNameResolver, IReactorTCP, IReactorTime, ITransport
from twisted.internet.protocol import ClientFactory
from twisted.internet.task import deferLater
from twisted.python.failure import Failure
from zope.interface import implementer

from tests.support.common import HOST


class Network:
    def __init__(self, timeline, chance):
        self.timeline, self.chance = timeline, chance
        self.listening, self.ends = {}, {}  # the second is an ordered set
        self.loss = 0.0  # the share of writes that take their connection down
        self.cuts = 0
        self.cable = Host(self)

    def latency_s(self):
        return self.chance.uniform(0.0001, 0.002)

    def pieces(self, data):
        cuts = sorted(self.chance.randrange(len(data)) for _ in range(self.chance.choice((0, 0, 0, 1, 3))))
        return [data[start:end] for start, end in zip([0, *cuts], [*cuts, len(data)], strict=True) if start < end]


@implementer(IReactorTime, IReactorTCP, IReactorPluggableNameResolver)
class Host:
    """The reactor of one process. When the process dies, so do its timers, ports and connections."""

    def __init__(self, network):
        self.network, self.alive, self.nameResolver = network, True, self

    def die(self):
        self.alive = False
        for end in [end for end in self.network.ends if end.host is self]:
            end.abortConnection()

    def seconds(self):
        return self.network.timeline.now

    def callLater(self, delay_s, function, *args, **keywords):
        return self.network.timeline.add(self, delay_s, function, args, keywords)

    def callFromThread(self, function, *args):
        self.callLater(0, function, *args)

    def sleep(self, delay_s):
        return deferLater(self, delay_s)

    def resolveHostName(self, receiver, name, portNumber=0, **_):
        receiver.resolutionBegan(None)
        receiver.addressResolved(IPv4Address("TCP", name, portNumber))
        receiver.resolutionComplete()

    def listenTCP(self, port, factory, backlog=50, interface=""):
        self.network.listening[port] = listening = Port(self, port, factory)
        return listening

    def connectTCP(self, host, port, factory, timeout=30, bindAddress=None):
        connector = Connector(self, port, factory)
        factory.startedConnecting(connector)
        return connector

    def connect(self, port, protocol):
        """Give whether the connection was made."""
        made, factory = Deferred(lambda _: None), ClientFactory()

        def settle(outcome):
            if not made.called:
                made.callback(outcome)

        factory.buildProtocol = lambda _: self.callLater(0, settle, True) and protocol
        factory.clientConnectionFailed = lambda *_: settle(False)
        self.connectTCP(HOST, port, factory)
        return made


class Port:
    def __init__(self, host, number, factory):
        self.host, self.number, self.factory = host, number, factory

    def stopListening(self):
        self.host.network.listening.pop(self.number, None)


class Connector:
    def __init__(self, host, port, factory):
        self._host, self._port, self._factory = host, port, factory
        self._timer = host.callLater(host.network.latency_s(), self._arrive)

    def stopConnecting(self):
        if self._timer.active():
            self._timer.cancel()
            self._factory.clientConnectionFailed(self, Failure(UserError()))

    def _arrive(self):
        port = self._host.network.listening.get(self._port)
        if port is None or not port.host.alive:
            self._factory.clientConnectionFailed(self, Failure(ConnectionRefusedError()))
            return
        near, far = End(self._host, self._port), End(port.host, 40000)
        near.other, far.other = far, near
        for end, factory in ((far, port.factory), (near, self._factory)):
            end.protocol = factory.buildProtocol(end.getPeer())
            end.protocol.makeConnection(end)


@implementer(ITransport)
class End:
    """One side of a connection."""

    def __init__(self, host, peer_port):
        self.host, self.network, self._peer = host, host.network, IPv4Address("TCP", HOST, peer_port)
        self.other = self.protocol = None
        self.connected, self.disconnecting, self._paused = True, False, False
        self._unsent, self._arrived, self._busy_until = [], deque(), 0.0
        self.network.ends[self] = None

    def getPeer(self):
        return self._peer

    getHost = getPeer

    def write(self, data):
        """As in Twisted, nothing leaves before the next turn of the reactor."""
        if data and self.connected and not self.disconnecting:
            self._unsent.append(data)
            if len(self._unsent) == 1:
                self.host.callLater(0, self._flush)

    def writeSequence(self, pieces):
        self.write(b"".join(pieces))

    def loseConnection(self):
        self._end(ConnectionDone())

    def abortConnection(self):
        self._unsent.clear()
        self._end(ConnectionLost())

    def pauseProducing(self):
        self._paused = True

    def resumeProducing(self):
        self._paused = False
        self.host.callLater(0, self._read)

    stopProducing = loseConnection

    def registerProducer(self, producer=None, streaming=True):
        """The other side always reads, so nobody is asked to pause."""

    unregisterProducer = setTcpNoDelay = registerProducer

    def _flush(self):
        data, self._unsent, chance = b"".join(self._unsent), [], self.network.chance
        cut = data and chance.random() < self.network.loss
        if data := data[: chance.randrange(len(data))] if cut else data:
            for piece in self.network.pieces(data):
                self._send(piece)
        if cut:
            self.network.cuts += 1
            self.abortConnection()

    def _send(self, item):
        now = self.host.seconds()
        self._busy_until = max(self._busy_until, now) + self.network.latency_s()
        self.network.cable.callLater(self._busy_until - now, self.other._arrive, item)

    def _arrive(self, item):
        self._arrived.append(item)
        self._read()

    def _read(self):
        while self._arrived and self.host.alive and self.connected and not (self._paused or self.disconnecting):
            item = self._arrived.popleft()
            if isinstance(item, bytes):
                self.protocol.dataReceived(item)
            else:
                self._lost(item)

    def _end(self, reason):
        if self.connected and not self.disconnecting:
            self.disconnecting = True
            self._flush()
            self._send(reason)
            self.network.ends.pop(self)
            self.host.callLater(0, self._lost, reason)

    def _lost(self, reason):
        if self.connected:
            self.connected = False
            self.network.ends.pop(self, None)
            self.protocol.connectionLost(Failure(reason))
