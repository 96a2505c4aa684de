"""How an HTTP request finds its connection: pooled or new, direct or through a proxy, plain or TLS."""

from base64 import b64encode
from collections.abc import Hashable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from twisted.internet.defer import CancelledError, Deferred
from twisted.internet.endpoints import connectProtocol, wrapClientTLS
from twisted.internet.error import ConnectError
from twisted.internet.interfaces import IStreamClientEndpoint
from twisted.internet.protocol import Protocol, connectionDone
from twisted.python.failure import Failure
from twisted.web.client import (
    URI,
    Agent,
    HTTPConnectionPool,
    ProxyAgent,
    RequestTransmissionFailed,
    ResponseNeverReceived,
)
from twisted.web.http_headers import Headers
from twisted.web.iweb import IAgent, IAgentEndpointFactory
from zope.interface import implementer

from gateway.config.settings import check_url
from gateway.delivery.tls import ServerCheck, check_key_file, twisted_context
from gateway.net.twisted_private import hostname_endpoint, silence_pool

_LONGEST_PROXY_ANSWER = 16_384


class ConnectOptions(NamedTuple):
    """Whom to trust, the certificate to show, and the proxy's URL, which may hold a login."""

    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    proxy: str | None = None

    def check(self, prefix: str = "") -> None:
        """For `__post_init__`. `prefix` is that of the settings' names."""
        check_key_file(self.cert_file, self.key_file, prefix)
        if self.proxy:
            try:
                check_url(self.proxy, "http")
            except ValueError:  # its message may quote a part of the password
                remedy = "write http://host:port, or http://user:password@host:port with the password percent-encoded"
                raise ValueError(f"{prefix}proxy is not valid; {remedy}") from None


def basic(username: str, password: str) -> str:
    return "Basic " + b64encode(f"{username}:{password}".encode()).decode()


@implementer(IAgent, IAgentEndpointFactory)
class PooledAgent:
    """Twisted's agent, for any host that a resolver takes, with our check of certificates and with a proxy."""

    def __init__(self, reactor: Any, options: ConnectOptions, keep_alive: bool) -> None:
        self.pool = _Pool(reactor, keep_alive)
        self._reactor = reactor
        self._context = cache(partial(twisted_context, options.ca_file, options.cert_file, options.key_file))
        if options.ca_file or options.cert_file:
            self._context()  # a faulty file shows at the start
        self._agent = Agent.usingEndpointFactory(reactor, self, self.pool)
        self._proxy: Any = None
        self._proxy_login = ""
        if options.proxy:
            url = urlsplit(options.proxy)
            self._proxy = hostname_endpoint(reactor, url.hostname or "", url.port or 80)
            if url.username:
                self._proxy_login = basic(unquote(url.username), unquote(url.password or ""))

    def request(self, method: bytes, uri: bytes, headers: Any = None, bodyProducer: Any = None) -> Deferred[Any]:
        agent = self._agent
        if self._proxy and uri.startswith(b"http:"):
            agent = ProxyAgent(self._proxy, self._reactor, self.pool)
            if self._proxy_login:
                headers.setRawHeaders("Proxy-Authorization", [self._proxy_login])
        response: Deferred[Any] = agent.request(method, uri, headers, bodyProducer)
        return response.addCallback(_without_unreadable_cookies)

    def endpointForURI(self, uri: URI) -> Any:
        host = uri.host.decode()
        if self._proxy:
            endpoint: Any = _TunnelEndpoint(self._proxy, self._proxy_login, host, uri.port)
        else:
            endpoint = hostname_endpoint(self._reactor, host, uri.port)
        return wrapClientTLS(ServerCheck(self._context(), host), endpoint) if uri.scheme == b"https" else endpoint


def _without_unreadable_cookies(response: Any) -> Any:
    """The cookie jar raises on anything beyond ASCII, and that would undo a delivery."""
    headers: Headers = response.headers
    for name in (b"set-cookie", b"set-cookie2"):
        if values := [value for value in headers.getRawHeaders(name, []) if value.isascii()]:
            headers.setRawHeaders(name, values)
        else:
            headers.removeHeader(name)
    return response


class _Pool(HTTPConnectionPool):
    """A server may close a kept connection just as it is used. The request then goes again, on a new one."""

    maxPersistentPerHost = 8
    cachedConnectionTimeout = 30
    retryAutomatically = False  # Twisted would do so only without a body

    def __init__(self, reactor: Any, persistent: bool) -> None:
        super().__init__(reactor, persistent)
        silence_pool(self)

    def getConnection(self, key: Hashable, endpoint: Any) -> Deferred[Any]:
        lease = _Lease(self, key, endpoint)
        return super().getConnection(key, lease).addCallback(lease.hold)


@implementer(IStreamClientEndpoint)
class _Lease:
    """One request's use of a connection. It stands in for the endpoint too, and so knows if the connection is new."""

    def __init__(self, pool: _Pool, key: Hashable, endpoint: Any) -> None:
        self._pool, self._key, self._endpoint = pool, key, endpoint
        self._is_new = False

    def connect(self, protocolFactory: Any) -> Any:
        self._is_new = True
        return self._endpoint.connect(protocolFactory)

    def hold(self, connection: Any) -> Any:
        self._connection = connection
        return connection if self._is_new else self

    def request(self, request: Any) -> Any:
        return self._connection.request(request).addErrback(self._again, request)

    def _again(self, failure: Failure, request: Any) -> Any:
        failure.trap(RequestTransmissionFailed, ResponseNeverReceived)
        if any(reason.check(CancelledError) for reason in getattr(failure.value, "reasons", ())):
            return failure
        self._pool.closeCachedConnections()  # they are as old
        return self._pool.getConnection(self._key, self._endpoint).addCallback(lambda new: new.request(request))


@implementer(IStreamClientEndpoint)
class _TunnelEndpoint:
    """Reaches a host by a proxy's CONNECT."""

    def __init__(self, proxy: Any, login: str, host: str, port: int) -> None:
        self._proxy = proxy
        target = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        authorization = f"Proxy-Authorization: {login}\r\n" if login else ""
        self._request = f"CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n{authorization}\r\n".encode()

    def connect(self, protocolFactory: Any) -> Any:
        tunnel = _Tunnel(self._request, protocolFactory)
        return connectProtocol(self._proxy, tunnel).addCallback(lambda _: tunnel.opened)


class ProxyRefused(ConnectError):
    """The proxy opened no tunnel."""


class _Tunnel(Protocol):
    """Sends a CONNECT, and once the proxy agrees, passes everything to the factory's protocol."""

    transport: Any

    def __init__(self, request: bytes, inner_factory: Any) -> None:
        self.opened: Deferred[Any] = Deferred(lambda _: self.transport.abortConnection())
        self._request, self._inner_factory = request, inner_factory
        self._answer = b""
        self._inner: Any = None

    def connectionMade(self) -> None:
        self.transport.write(self._request)

    def dataReceived(self, data: bytes) -> None:
        if self._inner:
            self._inner.dataReceived(data)
            return
        self._answer += data
        if self.opened.called or (b"\r\n\r\n" not in self._answer and len(self._answer) < _LONGEST_PROXY_ANSWER):
            return
        status = self._answer.partition(b"\r\n")[0][:200].decode(errors="replace").partition(" ")[2]
        if status.startswith("2"):
            self._inner = self._inner_factory.buildProtocol(self.transport.getPeer())
            self._inner.makeConnection(self.transport)
            self.opened.callback(self._inner)
        else:
            self.transport.abortConnection()
            self.opened.errback(ProxyRefused(string=f"HTTP {status}"))

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        if self._inner:
            self._inner.connectionLost(reason)
        elif not self.opened.called:
            self.opened.errback(ProxyRefused(string="it hung up"))
