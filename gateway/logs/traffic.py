"""The traffic log: what devices sent and the replies, for every protocol."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from gateway.logs.daily import DailyLog, is_plain, one_line

Direction = Literal["in", "out"]
_LONGEST_PAYLOAD = 256 * 1024
_ARROWS = {"in": b"<- ", "out": b"-> "}


class Exchange(NamedTuple):
    """One message to or from a device, as a live watcher gets it."""

    protocol: str
    address: str
    equipment: str  # empty until the device has named itself
    direction: Direction
    payload: bytes
    note: str  # "refused: …", "repaired: …", "unreadable: …", or empty


class Traffic:
    """Writes the traffic log, and shows each message to whoever is watching."""

    def __init__(self, log: DailyLog) -> None:
        self.log = log
        self.watchers: list[Callable[[Exchange], object]] = []

    def peer(self, protocol: str, address: str, equipment: str = "") -> "Peer":
        return Peer(self, protocol, address, equipment)


class Peer:
    """One end of a conversation. Take passwords out of a payload before it is recorded."""

    def __init__(self, traffic: Traffic, protocol: str, address: str, equipment: str) -> None:
        self._traffic = traffic
        self._who = (protocol, address, equipment)
        self._heading = one_line(f"{protocol} {address} {equipment[:80] or '-'} ".encode(errors="replace"))

    def record(self, direction: Direction, payloads: list[bytes], note: str = "") -> None:
        traffic = self._traffic
        if traffic.log.enabled:
            heading = self._heading + _ARROWS[direction]
            if note:
                heading += b"[%s] " % one_line(note.encode(errors="replace"))
            whole = b"".join(payloads)
            plain = len(whole) <= _LONGEST_PAYLOAD and is_plain(whole)
            traffic.log.write(heading, payloads if plain else [one_line(_shortened(each)) for each in payloads])
        for watcher in traffic.watchers:
            for payload in payloads:
                watcher(Exchange(*self._who, direction, payload, note))


def _shortened(payload: bytes) -> bytes:
    if len(payload) <= _LONGEST_PAYLOAD:
        return payload
    return payload[:_LONGEST_PAYLOAD] + b"... (%d bytes in all)" % len(payload)
