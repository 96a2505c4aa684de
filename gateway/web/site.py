"""twisted.web with bounds: on the size of a body, and on the time that a request takes to arrive."""

from collections.abc import Callable
from io import BytesIO
from typing import Any

import msgspec
from twisted.internet.interfaces import IDelayedCall
from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure
from twisted.web import http, server
from twisted.web.resource import IResource

from gateway.config.settings import Limits
from gateway.errors import OverLimit
from gateway.meters import Meters
from gateway.runtime import Runtime, cancel

_IDLE_TIMEOUT_S = 300
_LINGER_S = 2


class BoundedRequest(server.Request):
    """Keeps its body in memory, and gives up as soon as it is known to be too large."""

    channel: Any

    def gotLength(self, length: int | None) -> None:
        self.content = BytesIO()
        self._limit = self.channel.site.body_limit(self.channel._path, self)
        self._check(length or 0)

    def handleContentChunk(self, data: bytes) -> None:
        assert self.content is not None
        self._check(self.content.tell() + len(data))
        if not self.channel.refused:
            self.content.write(data)

    def _check(self, size: int) -> None:
        most = getattr(self.channel.site.limits, self._limit)
        if size > most:
            self.channel.refuse(413, OverLimit("bytes in the request", self._limit, most))


class BoundedChannel(http.HTTPChannel):
    site: "Site"
    refused = False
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
    """`body_limit` gives the name of the limit that holds for a path and a request's headers."""

    requestFactory = BoundedRequest
    noisy = False

    def __init__(
        self,
        root: IResource,
        body_limit: Callable[[bytes, server.Request], str],
        limits: Limits,
        runtime: Runtime,
        meters: Meters,
    ) -> None:
        super().__init__(root, timeout=_IDLE_TIMEOUT_S, reactor=runtime.reactor, parsePOSTFormSubmission=False)
        self.body_limit, self.limits, self.runtime, self.meters = body_limit, limits, runtime, meters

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
