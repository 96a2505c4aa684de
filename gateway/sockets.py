"""Writing to a connection without a detour."""

from typing import Any

from twisted.internet import tcp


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
