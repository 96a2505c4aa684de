"""Helpers that reach into Twisted's private names. A test checks that each name still exists."""

from typing import Any

from twisted.internet import endpoints, tcp


def poll_without_log_context(reactor: Any) -> None:
    """Twisted wraps each read in five calls that set a prefix for its legacy log, which nothing here uses."""
    if type(reactor).__name__ != "EPollReactor":
        return
    poll, selectables, serve = reactor._poller.poll, reactor._selectables, reactor._doReadOrWrite

    def iterate(timeout_s: float | None) -> None:
        # An exception from here is logged by the main loop, and the descriptors that were left are reported again.
        for descriptor, event in poll(timeout_s, len(selectables)):
            if descriptor in selectables:
                serve(selectables[descriptor], descriptor, event)

    reactor.doIteration = iterate


def forget_exit_signal(reactor: Any) -> None:
    """twistd ends by sending itself the signal that stopped it, which a supervisor takes for a failure."""
    reactor._exitSignal = None


def write_now(transport: Any, data: bytes) -> None:
    """Twisted's write costs two changes to the poll set. Go straight to a plain socket that has no backlog."""
    if (
        type(transport) is tcp.Server
        and transport.connected
        and not (transport.TLS or transport.dataBuffer or transport._tempDataLen)
    ):
        try:
            data = data[transport.socket.send(data) :]
        except OSError:  # Twisted meets the same fault, and deals with it
            transport.write(data)
            return
    if data:
        transport.write(data)


def silence_pool(pool: Any) -> None:
    """Keep an `HTTPConnectionPool` from logging each connection that it opens and closes."""
    pool._factory = type("QuietFactory", (pool._factory,), {"noisy": False})


def hostname_endpoint(reactor: Any, host: str, port: int) -> Any:
    """A `HostnameEndpoint` that leaves names such as `mes_server` to the resolver, where Twisted calls them invalid."""
    endpoint = endpoints.HostnameEndpoint(reactor, host, port)
    endpoint._badHostname = False
    return endpoint


def parse_endpoint(description: str) -> tuple[list[str], dict[str, str]]:
    """The plain and the named parts of a server endpoint, such as `tcp:8080:interface=10.0.0.5`."""
    plain, named = endpoints._parse(description)
    return plain, named


def transport_of(protocol: Any) -> Any:
    """A connection's transport. A plain twisted.web site hides its channel behind a proxy."""
    return getattr(protocol, "_channel", protocol).transport
