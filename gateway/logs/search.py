"""Finds the latest messages of a device, or the latest refusals, in the traffic log. It blocks on the disk."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from gateway.config.settings import MIB
from gateway.logs.daily import one_line

LONGEST_SHOWN = 4000
_MOST_READ_BYTES, _PIECE_BYTES = 256 * MIB, MIB
_NOTES = (b" [refused", b" [repaired", b" [unreadable")
_LINE = re.compile(r"(\S+) (\S+) (\S*) (.*?) (<-|->) (.*)")
# A note can quote a bracket itself, so the start of a document is the better sign of its end.
_NOTED = (
    re.compile(r"\[((?:refused|repaired|unreadable).*?)\] ((?:[{\[<]|\w+ \{|$).*)"),
    re.compile(r"\[((?:refused|repaired|unreadable).*?)\] (.*)"),
)


class TrafficLine(NamedTuple):
    """One parsed line of the traffic log."""

    time: str
    protocol: str
    address: str
    equipment: str
    direction: str  # "in" or "out"
    note: str
    payload: str


def latest(folder: Path, device: str, noted: bool, most: int) -> list[TrafficLine]:
    """Oldest first. `device` is a code, an IP address or empty; `noted` leaves out what was taken as it came."""
    name, found = one_line(device[:80].encode(errors="replace")), []
    for piece in _pieces(folder):
        if name not in piece or (noted and not any(note in piece for note in _NOTES)):
            continue
        for raw in reversed(piece.split(b"\n")):
            if name not in raw or (noted and not any(note in raw for note in _NOTES)):
                continue
            line = _parse(raw)
            if line and (line.note or not noted) and is_from(name.decode(), line.equipment, line.address):
                found.append(line)
                if len(found) == most:
                    return found[::-1]
    return found[::-1]


def is_from(device: str, equipment: str, address: str) -> bool:
    return device in ("", equipment, address, address.rpartition(":")[0])


def shortened(payload: str) -> str:
    return payload if len(payload) <= LONGEST_SHOWN else payload[:LONGEST_SHOWN] + "…"


def _parse(raw: bytes) -> TrafficLine | None:
    match = _LINE.fullmatch(raw[: 8 * LONGEST_SHOWN].decode(errors="replace"))
    if not match:
        return None
    time, protocol, address, equipment, arrow, rest = match.groups()
    noted = _NOTED[0].fullmatch(rest) or _NOTED[1].fullmatch(rest)
    note, payload = noted.groups() if noted else ("", rest)
    direction = "in" if arrow == "<-" else "out"
    return TrafficLine(
        time, protocol, address, "" if equipment == "-" else equipment, direction, note, shortened(payload)
    )


def _pieces(folder: Path) -> Iterator[bytes]:
    """Runs of whole lines, from the newest backwards."""
    left = _MOST_READ_BYTES
    for path in sorted(folder.glob("[0-9]*.txt"), reverse=True):
        with suppress(OSError), path.open("rb") as file:
            end, rest = file.seek(0, 2), b""
            while end and left > 0:
                start = file.seek(max(0, end - _PIECE_BYTES))
                piece = file.read(end - start) + rest
                rest, _, piece = piece.partition(b"\n") if start else (b"", b"", piece)
                end, left = start, left - (end - start)
                yield piece
