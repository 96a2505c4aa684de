"""The little of HTTP and of JSON lines that the simulated parties need."""

import json

from twisted.internet.defer import Deferred
from twisted.internet.protocol import Protocol

from gateway.base.runtime import cancel
from tests.support.common import Answer, encode

NO_ANSWER = Answer(0, {}, b"{}")


class Http(Protocol):
    """Calls `heard(protocol, words of the first line, body)` for each message."""

    def __init__(self, heard, lost=lambda: None):
        self._heard, self._lost, self._buffer = heard, lost, b""

    def dataReceived(self, data):
        self._buffer += data
        head, found, rest = self._buffer.partition(b"\r\n\r\n")
        first, *lines = head.decode("latin-1").split("\r\n")
        sizes = [line[15:] for line in lines if line.lower().startswith("content-length:")]
        if found and len(rest) >= (size := int(sizes[0]) if sizes else 0):
            self._buffer = rest[size:]
            self._heard(self, first.split(), rest[:size])

    def connectionLost(self, reason):
        self._lost()

    def say(self, first_line, body, headers=None):
        fields = {"Content-Length": len(raw := encode(body)), "Content-Type": "application/json", **(headers or {})}
        head = "".join(f"{name}: {value}\r\n" for name, value in fields.items())
        self.transport.write(f"{first_line}\r\n{head}\r\n".encode() + raw)


async def request(host, port, method, path, body=None, headers=None, timeout_s=3):
    """One attempt, on a connection of its own."""
    answered = Deferred()

    def settle(answer=NO_ANSWER):
        if not answered.called:
            answered.callback(answer)

    protocol = Http(lambda _, words, raw: settle(Answer(int(words[1]), {}, raw)), settle)
    if not await host.connect(port, protocol):
        return NO_ANSWER
    timer = host.callLater(timeout_s, settle)
    protocol.say(f"{method} {path} HTTP/1.1", body, {"Host": "gateway.test", **(headers or {})})
    answer = await answered
    cancel(timer)
    protocol.transport.loseConnection()
    return answer


class Lines(Protocol):
    """Calls `heard(protocol, value)` for each line of JSON."""

    def __init__(self, heard, lost=lambda: None):
        self._heard, self._lost, self._buffer = heard, lost, b""

    def dataReceived(self, data):
        *lines, self._buffer = (self._buffer + data).split(b"\n")
        for line in lines:
            if not self.transport.disconnecting:
                self._heard(self, json.loads(line))

    def connectionLost(self, reason):
        self._lost()

    def say(self, value):
        self.transport.write(json.dumps(value).encode() + b"\n")
