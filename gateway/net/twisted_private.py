"""Two short cuts past Twisted, each of which is worth several per cent of a small message's cost."""

from typing import Any

from twisted.internet import tcp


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
