"""Ports for servers that start later, or start again."""

import atexit
import socket

from tests.support.common import HOST, LISTENERS


def reserve_ports(count):
    """Ports that Linux gives to nobody else until this process ends, so that parallel tests never meet.

    Each is bound but not listened on: it refuses connections until a server with SO_REUSEADDR takes it by number.
    """
    holders = [socket.socket() for _ in range(count)]
    for holder in holders:
        atexit.register(holder.close)
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind((HOST, 0))
    return [holder.getsockname()[1] for holder in holders]


def listener_ports():
    return dict(zip(LISTENERS, reserve_ports(len(LISTENERS)), strict=True))
