"""The HTTP client: pooled, bounded in time and size, and never following redirects."""

import re
from collections.abc import Mapping
from email.utils import parsedate_to_datetime
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import treq.client
from OpenSSL import crypto
from twisted.internet import ssl
from twisted.internet.defer import CancelledError, Deferred, TimeoutError, succeed
from twisted.internet.interfaces import IConsumer
from twisted.internet.protocol import Protocol, connectionDone
from twisted.python.failure import Failure
from twisted.web.client import Agent, BrowserLikePolicyForHTTPS, HTTPConnectionPool, ResponseDone
from twisted.web.http import PotentialDataLoss
from twisted.web.iweb import IBodyProducer
from zope.interface import implementer

from gateway.base.errors import SetupError
from gateway.base.runtime import Runtime
from gateway.delivery.sender import Rejected, Unavailable
from gateway.net.twisted_private import silence_pool

REFUSING_STATUSES = (400, 409, 413, 422)
_CERTIFICATE = re.compile(rb"-----BEGIN CERTIFICATE-----.+?-----END CERTIFICATE-----", re.DOTALL)


class HttpReply(NamedTuple):
    """A response, read to its end."""

    status: int
    headers: Mapping[str, str]  # with lower-case names
    body: bytes

    def check_delivery(self, now: float, refusing: tuple[int, ...] = REFUSING_STATUSES) -> None:
        """Raise `Rejected` or `Unavailable` unless the status says that the destination took the request."""
        if self.status in refusing:
            raise Rejected(self.summary())
        if not 200 <= self.status < 300:
            raise Unavailable(self.summary(), _retry_after_s(self.headers.get("retry-after", "").strip(), now))

    def summary(self) -> str:
        """The status and the start of the body, on one line."""
        return f"HTTP {self.status} {' '.join(self.body[:1500].decode(errors='replace').split())}".rstrip()


def _retry_after_s(header: str, now: float) -> float:
    try:
        return float(header) if header.isdecimal() else parsedate_to_datetime(header).timestamp() - now
    except (ValueError, OverflowError):
        return 0


def trust_root(ca_file: Path) -> Any:
    """The authorities of a PEM file, or `SetupError`."""
    try:
        found = [ssl.Certificate.loadPEM(pem) for pem in _CERTIFICATE.findall(ca_file.read_bytes())]
    except (OSError, crypto.Error) as error:
        raise SetupError(f"ca_file: cannot read {ca_file}: {error}") from None
    if not found:
        raise SetupError(f"ca_file: {ca_file} holds no certificate; give one in PEM form")
    return ssl.trustRootFromCertificates(found)


class HttpClient:
    """Sends requests over pooled connections. Every failure to get a response is `Unavailable`."""

    def __init__(self, runtime: Runtime, ca_file: Path | None = None, keep_alive: bool = True) -> None:
        self._runtime = runtime
        self._pool = HTTPConnectionPool(runtime.reactor, persistent=keep_alive)
        self._pool.maxPersistentPerHost = 8
        self._pool.cachedConnectionTimeout = 30
        silence_pool(self._pool)
        policy = BrowserLikePolicyForHTTPS(trust_root(ca_file) if ca_file else None)
        self._treq = treq.client.HTTPClient(Agent(runtime.reactor, policy, pool=self._pool))

    async def post(self, url: str, body: bytes, headers: Mapping[str, str], timeout_s: float) -> HttpReply:
        return await self.request("POST", url, body, headers, timeout_s)

    async def request(
        self, method: str, url: str, body: bytes, headers: Mapping[str, str], timeout_s: float, max_bytes: int = 2**23
    ) -> HttpReply:
        """Return the reply, whatever its status, or raise `Unavailable`, as for a body of more than `max_bytes`."""
        exchange = Deferred.fromCoroutine(self._exchange(method, url, body, headers, max_bytes))
        # A cancelled request fails in many guises, such as a failed name lookup, so only its result is passed on.
        answer: Deferred[HttpReply] = Deferred()
        awaited = True
        exchange.addBoth(lambda outcome: answer.callback(outcome) if awaited and not answer.called else None)
        try:
            return await answer.addTimeout(timeout_s, self._runtime.reactor)  # treq's own ends at the headers
        except (CancelledError, Unavailable):
            raise
        except TimeoutError:
            raise Unavailable(f"no answer within {timeout_s:g} s") from None
        except Exception as error:
            cause = _cause(error)
            raise Unavailable(f"{type(cause).__name__}: {cause}") from None
        finally:
            awaited = False
            exchange.cancel()

    async def close(self) -> None:
        await self._pool.closeCachedConnections()

    async def _exchange(
        self, method: str, url: str, body: bytes, headers: Mapping[str, str], max_bytes: int
    ) -> HttpReply:
        sent: dict[Any, Any] = {"User-Agent": "mom-gateway", **headers}
        response = await self._treq.request(
            method, url, data=_Bytes(body), headers=sent, allow_redirects=False, unbuffered=True
        )
        reader = _BodyReader(max_bytes)
        response.deliverBody(reader)
        raw = response.headers.getAllRawHeaders()
        heard = {name.decode("latin-1").lower(): values[-1].decode("latin-1") for name, values in raw}
        return HttpReply(response.code, heard, await reader.finished)


def _cause(error: BaseException) -> BaseException:
    while reasons := getattr(error, "reasons", None):
        error = reasons[0].value
    return error


@implementer(IBodyProducer)
class _Bytes:
    """A body of known length, in one write. Some ASP.NET servers read a chunked one as empty."""

    def __init__(self, body: bytes) -> None:
        self.length = len(body)
        self._body = body

    def startProducing(self, consumer: IConsumer) -> Deferred[None]:
        consumer.write(self._body)
        return succeed(None)

    def pauseProducing(self) -> None:
        """All has been written already."""

    resumeProducing = stopProducing = pauseProducing


class _BodyReader(Protocol):
    def __init__(self, max_bytes: int) -> None:
        self.finished: Deferred[bytes] = Deferred(lambda _: self._hang_up())
        self._body, self._max_bytes = BytesIO(), max_bytes

    def dataReceived(self, data: bytes) -> None:
        if not self.finished.called:
            self._body.write(data)
            if self._body.tell() > self._max_bytes:
                # The part that has come may hide a refusal, so it must not pass for the answer.
                self.finished.errback(Unavailable(f"the answer is longer than {self._max_bytes} bytes"))
                self._hang_up()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        if self.finished.called:
            return
        if reason.check(ResponseDone, PotentialDataLoss):
            self.finished.callback(self._body.getvalue())
        else:
            self.finished.errback(reason)

    def _hang_up(self) -> None:
        transport: Any = self.transport
        transport.stopProducing()
