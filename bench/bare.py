"""Servers that store nothing: the yardsticks, and a receiver. `python -m bench.bare tpt|klein|sink PORT`."""

import secrets
import sys
from datetime import UTC, datetime
from typing import Any

import ujson
from klein import Klein
from twisted.internet.protocol import Factory, Protocol
from twisted.web.resource import Resource
from twisted.web.server import Site

from bench.load import HOST


class Responder(Protocol):
    """Parses each TPT frame and acknowledges it, with one write for all that arrived together."""

    transport: Any
    _buffer = b""

    def connectionMade(self) -> None:
        self.transport.setTcpNoDelay(True)

    def dataReceived(self, data: bytes) -> None:
        buffer, at, acks = self._buffer + data, 0, []
        now = datetime.now(UTC).isoformat(timespec="seconds")
        while len(buffer) >= at + 8 and len(buffer) >= (end := at + 8 + int(buffer[at : at + 8])):
            message, at = ujson.loads(buffer[at + 8 : end]), end
            ack = {
                "type": message["type"] + "_ACK",
                "timestamp": now,
                "msg_id": secrets.token_hex(8).upper(),
                "work_station_name": message["work_station_name"],
                "reply_to": message["msg_id"],
                "channel": message.get("channel"),
                "ack": "OK",
                "message": "",
            }
            body = ujson.dumps(ack).encode()
            acks.append(b"%08d%s" % (len(body), body))
        self._buffer = buffer[at:]
        self.transport.write(b"".join(acks))


class QuietSite(Site):
    def log(self, request: Any) -> None:
        """The gateway keeps no access log either."""


def klein_route() -> Site:
    app = Klein()

    @app.route("/api/MachineIntegration/EqptStatus", methods=["POST"])
    def status(request: Any) -> bytes:
        message = ujson.loads(request.content.read())
        reply = {key: message[key] for key in ("SessionId", "EquipmentCode")}
        reply |= {"ResponseTime": datetime.now(UTC).isoformat(), "ResultFlag": True, "Success": True}
        body = ujson.dumps(reply | {"MessageCode": "001", "MOMMessage": ""}).encode()
        request.setHeader(b"content-type", b"application/json")
        request.setHeader(b"content-length", b"%d" % len(body))
        return body

    return QuietSite(app.resource())


class Sink(Resource):
    """An MES that takes everything, and counts the channel states."""

    isLeaf = True
    count = 0

    def render_POST(self, request: Any) -> bytes:
        self.count += request.content.read().count(b'"type":"channel.state"')
        return b"{}"

    def render_GET(self, request: Any) -> bytes:
        return b"%d" % self.count


def main(kind: str, port: str) -> None:
    from twisted.internet import reactor

    factories = {"tpt": lambda: Factory.forProtocol(Responder), "klein": klein_route, "sink": lambda: QuietSite(Sink())}
    running: Any = reactor
    running.listenTCP(int(port), factories[kind](), backlog=4096, interface=HOST)
    running.run()


if __name__ == "__main__":
    main(*sys.argv[1:])
