"""Finds the latest messages of a device, or the latest refusals, in the traffic log. It blocks on the disk."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from gateway.config.settings import MIB
from gateway.logs.daily import one_line

LONGEST_SHOWN = 300_000  # more than the log keeps of a message
_MOST_FOUND_BYTES = 4 * MIB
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


class TrafficFilter(NamedTuple):
    """Which messages are wanted. An empty field admits all."""

    device: str  # a code or an IP address
    noted: bool  # only what was not taken as it came
    contains: str  # part of the code, the address, the note or the message, in any letter case

    def is_from(self, equipment: str, address: str) -> bool:
        return self.device in ("", equipment, address, address.rpartition(":")[0])

    def is_in(self, raw: bytes) -> bool:
        """JSON may have letters beyond ASCII as they are, or as escapes."""
        if not self.contains:
            return True
        forms = {one_line(self.contains.encode(errors="replace")), json.dumps(self.contains)[1:-1].encode()}
        lowered = raw.lower()
        return any(form.lower() in lowered for form in forms)


def latest(folder: Path, wanted: TrafficFilter, most: int) -> list[TrafficLine]:
    """Oldest first. Long messages make the list shorter."""
    name = one_line(wanted.device[:80].encode(errors="replace"))
    wanted, found, size = wanted._replace(device=name.decode()), [], 0

    def may_match(raw: bytes) -> bool:
        return name in raw and (not wanted.noted or any(note in raw for note in _NOTES)) and wanted.is_in(raw)

    for piece in filter(may_match, _pieces(folder)):
        for raw in filter(may_match, reversed(piece.split(b"\n"))):
            line = _parse(raw)
            if line and (line.note or not wanted.noted) and wanted.is_from(line.equipment, line.address):
                found.append(line)
                size += len(raw)
                if len(found) == most or size >= _MOST_FOUND_BYTES:
                    return found[::-1]
    return found[::-1]


def shortened(text: str, longest: int = LONGEST_SHOWN) -> str:
    return text if len(text) <= longest else text[:longest] + "…"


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
