"""twisted.web with bounds: on the size of a body, and on the time that a request takes to arrive."""

from functools import lru_cache
from io import BytesIO
from typing import Any

import msgspec
from twisted.internet.interfaces import IDelayedCall
from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure
from twisted.web import http, server

from gateway.config.settings import Limits
from gateway.errors import OverLimit
from gateway.meters import Meters
from gateway.runtime import Runtime, cancel
from gateway.sockets import write_now
from gateway.web.router import Router

_IDLE_TIMEOUT_S = 300
_LINGER_S = 2


class BoundedRequest(server.Request):
    """Keeps its body in memory, and gives up as soon as it is known to be too large."""

    channel: Any

    def gotLength(self, length: int | None) -> None:
        self.content = BytesIO()
        self._limit = self.channel.site.router.body_limit(self.channel._path, self)
        self._check(length or 0)

    def handleContentChunk(self, data: bytes) -> None:
        assert self.content is not None
        self._check(self.content.tell() + len(data))
        if not self.channel.refused:
            self.content.write(data)

    def process(self) -> None:
        shortcut = self.channel.site.router.shortcuts.get(self.uri) if self.method == b"POST" else None
        if shortcut and self.clientproto == b"HTTP/1.1":
            shortcut(self)
        else:
            super().process()

    def answer(self, status: int, content_type: str, body: bytes) -> None:
        """Send a whole reply in one piece, unless the client has left."""
        if self._disconnected:
            return
        ending = b"" if self.channel.persistent else b"Connection: close\r\n"
        head = _head(status, content_type, int(self.channel.site.runtime.now()))
        write_now(self.channel.transport, b"%s%sContent-Length: %d\r\n\r\n%s" % (head, ending, len(body), body))
        self.startedWriting = 1
        self.finish()

    def _check(self, size: int) -> None:
        most = getattr(self.channel.site.limits, self._limit)
        if size > most:
            self.channel.refuse(413, OverLimit("bytes in the request", self._limit, most))


@lru_cache(8)
def _head(status: int, content_type: str, time_s: int) -> bytes:
    fields = (status, http.RESPONSES[status], http.datetimeToString(time_s), content_type.encode())
    return b"HTTP/1.1 %d %s\r\nDate: %s\r\nContent-Type: %s\r\nX-Content-Type-Options: nosniff\r\n" % fields


class BoundedChannel(http.HTTPChannel):
    site: "Site"
    refused = False
    _secure: bool | None = None
    _deadline: IDelayedCall | None = None

    def dataReceived(self, data: bytes) -> None:
        if self.refused:
            return
        super().dataReceived(data)
        if self._busyReceiving:  # called from within itself, with what followed a body
            return
        arriving = not self._handlingRequest and (self.requests or self._buffer.strip())
        if arriving and self._deadline is None and not self.refused:
            timeout_s = self.site.limits.receive_timeout_s
            late = OverLimit("seconds to send the request", "receive_timeout_s", timeout_s)
            self._deadline = self.site.runtime.call_later(timeout_s, self.refuse, 408, late)

    def allContentReceived(self) -> None:
        if not self.refused:
            cancel(self._deadline)
            self._deadline = None
            super().allContentReceived()

    def lineReceived(self, line: bytes) -> None:
        if not self.requests and line.count(b" ") > 2:  # a URL that was pasted with its stray spaces
            method, target = line.split(b" ", 1)
            target, version = target.rsplit(b" ", 1)
            line = b" ".join((method, target.strip().replace(b" ", b"%20"), version))
        super().lineReceived(line)

    def isSecure(self) -> bool:
        """Twisted asks this twice for every request, and adapting the transport each time is slow."""
        if self._secure is None:
            self._secure = super().isSecure()
        return self._secure

    def _send100Continue(self) -> None:
        if not self.refused:
            super()._send100Continue()

    def refuse(self, status: int, reason: OverLimit) -> None:
        """Answer, then drop what still comes for a moment: closing at once could destroy the answer."""
        if self.refused:
            return
        self.refused = True
        self.site.meters.limits_reached[reason.limit] += 1
        body = msgspec.json.encode({"message": str(reason), "status": status, "code": reason.code})
        transport: Any = self.transport
        transport.write(
            b"HTTP/1.1 %d %s\r\nContent-Type: application/json\r\nContent-Length: %d\r\nConnection: close\r\n\r\n%s"
            % (status, http.RESPONSES[status], len(body), body)
        )
        cancel(self._deadline)
        self._deadline = self.site.runtime.call_later(_LINGER_S, transport.abortConnection)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        cancel(self._deadline)
        super().connectionLost(reason)


class Site(server.Site):
    requestFactory = BoundedRequest
    noisy = False

    def __init__(self, router: Router, limits: Limits, runtime: Runtime, meters: Meters) -> None:
        super().__init__(router, timeout=_IDLE_TIMEOUT_S, reactor=runtime.reactor, parsePOSTFormSubmission=False)
        self.router, self.limits, self.runtime, self.meters = router, limits, runtime, meters

    def buildProtocol(self, addr: Any) -> Any:
        channel: Any = BoundedChannel()
        channel.factory = channel.site = self
        channel.requestFactory, channel.timeOut = self.requestFactory, self.timeOut
        channel.callLater = self.runtime.reactor.callLater
        return channel

    def startFactory(self) -> None:
        """There is no access log: a query can hold a secret, and devices have the traffic log."""

    stopFactory = startFactory

    def log(self, request: http.Request) -> None:
        """See `startFactory`."""
