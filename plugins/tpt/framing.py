"""Cuts a byte stream into frames, and frames replies in kind. No socket and no clock.

There are three forms: eight digits and JSON; the same with a CRLF that is not counted; and JSON with a CRLF
alone. The first byte tells the last from the others, and the byte after a frame tells those two apart.

A sender may count characters where it should count bytes. That matters only for a frame that is not ASCII,
and such a frame is tried both ways.
"""

import codecs
import re
from collections.abc import Callable
from typing import Literal

from gateway.errors import OverLimit, quoted
from gateway.intake.text import MARKS, marked_encoding

Form = Literal["prefix", "prefix+crlf", "crlf"]
_PADDING = re.compile(rb"(?:[\0\r\n \t]|\xef\xbb\xbf)*+")
_NEXT_FRAME = re.compile(rb"\0*\r\n|\0*[0-9]{8}\{")


class LostFraming(Exception):
    """The stream cannot be followed any further."""

    limit = ""


def frame(body: bytes, form: Form | None) -> bytes:
    if form == "crlf":
        return body + b"\r\n"
    return b"%08d%s\r\n" % (len(body), body) if form == "prefix+crlf" else b"%08d%s" % (len(body), body)


class Framer:
    """`is_whole` says whether some bytes are a whole message, which settles how their length was counted."""

    def __init__(self, max_bytes: int, code_page: str, is_whole: Callable[[bytes], bool]) -> None:
        self.form: Form | None = None
        self._max_bytes, self._code_page, self._is_whole = max_bytes, code_page, is_whole
        self._buffer = b""
        self._at = 0
        self._needed = 0  # a frame cannot be whole before the buffer has this length
        self._waiting: list[bytes] = []
        self._waiting_bytes = 0
        self._wide: str | None = None  # the encoding of a stream of UTF-16 or UTF-32 lines

    @property
    def unfinished(self) -> bytes:
        """What has come of a frame that is not whole yet."""
        return self._buffer[self._at :] + b"".join(self._waiting)

    @property
    def in_frame(self) -> bool:
        return self._at < len(self._buffer)

    @property
    def unfinished_bytes(self) -> int:
        return len(self._buffer) - self._at + self._waiting_bytes

    def feed(self, data: bytes) -> None:
        if self._at == len(self._buffer) and not self._waiting:
            self._buffer, self._at = data, 0
            return
        # Pieces are joined only when they may complete a frame, so a trickle costs linear time.
        self._waiting.append(data)
        self._waiting_bytes += len(data)
        size = self.unfinished_bytes
        ends_line = b"\n" in data or self._wide is not None or size < 16
        if size > self._max_bytes or (ends_line if self.form == "crlf" else size >= self._needed):
            self._buffer, self._at = self.unfinished, 0
            self._waiting, self._waiting_bytes = [], 0

    def next_frame(self) -> bytes | None:
        """The next whole frame, or None. Raises `LostFraming`."""
        buffer, at = self._buffer, self._at
        if at == len(buffer):
            self._buffer, self._at = b"", 0  # or a silent cabinet would keep its last frame, however large
            return None
        if self.form == "crlf":
            return self._line()
        head = buffer[at : at + 8]
        if not (head.isdigit() and len(head) == 8):
            return self._after_padding()
        self.form = self.form or "prefix"
        length = int(head)
        if length > self._max_bytes:
            raise self._too_large()
        body = buffer[at + 8 : at + 8 + length]
        self._needed = 8 + length
        if len(body) < length:
            return None
        if not body.isascii() and not self._is_whole(body):
            counted = self._by_characters(at + 8, length)
            if counted is None:
                return None
            body = counted
        self._at, self._needed = at + 8 + len(body), 0
        return body

    def _after_padding(self) -> bytes | None:
        buffer, at = self._buffer, self._at
        padding = _PADDING.match(buffer, at)
        assert padding is not None
        if self.form == "prefix" and b"\n" in padding.group():
            self.form = "prefix+crlf"
        self._at, self._needed = padding.end(), 0
        head = buffer[self._at : self._at + 8]
        if not head or (head.isdigit() and len(head) < 8) or codecs.BOM_UTF8.startswith(head):
            return None
        if head.isdigit():
            return self.next_frame()
        if self.form is None and head[:1] in b'{["\xff\xfe':
            self.form = "crlf"
            return self._line()
        raise LostFraming(f"expected a length of 8 digits, got {quoted(head.decode('latin-1'))}")

    def _by_characters(self, start: int, length: int) -> bytes | None:
        """The frame if its length counts characters, its bytes if it is just faulty, or None to wait."""
        buffer, undecided = self._buffer, False
        window = buffer[start : start + 4 * length + 4]
        marked, skip = marked_encoding(window)
        for encoding in [marked] if marked else ["utf-8", self._code_page]:
            for body in _first_characters(window, skip, length, encoding):
                if body is None:
                    undecided = True
                elif self._is_whole(body):
                    return body
        counted = buffer[start : start + length]
        ends_well = counted.endswith(b"}") and counted.count(b"{") <= counted.count(b"}") and b'"}' in counted[-4:]
        if undecided and not ends_well and not _NEXT_FRAME.match(buffer, start + length):
            self._needed = len(buffer) - self._at + 1
            return None
        return counted

    def _line(self) -> bytes | None:
        buffer = self._buffer
        if self._wide:
            return self._wide_line()
        padding = _PADDING.match(buffer, self._at)
        assert padding is not None
        at = self._at = padding.end()
        if buffer.startswith((b"\xff", b"\xfe"), at):
            return self._wide_line()
        end = buffer.find(b"\n", at)
        if 0 <= end <= at + 2 and buffer[at:end].strip() == b"{":  # indented JSON, over several lines
            end = buffer.find(b"\n}", at)
            end = buffer.find(b"\n", end + 1) if end >= 0 else end
        return self._cut(end)

    def _wide_line(self) -> bytes | None:
        """A line in UTF-16 or UTF-32. Its CRLF may be in that encoding or in ASCII."""
        buffer, at = self._buffer, self._at
        if len(buffer) - at < 4:
            return None
        if buffer.startswith(b"\xfe\xff\0\0", at):  # big-endian UTF-32, whose mark has been taken for padding
            buffer, at = self._buffer, self._at = b"\0\0" + buffer[at:], 0
        self._wide = next((name for mark, name in MARKS if buffer.startswith(mark, at)), self._wide)
        if self._wide in (None, "utf-8"):
            raise LostFraming(f"expected JSON, got {quoted(buffer[at : at + 8].decode('latin-1'))}")
        assert self._wide is not None
        brace, wide_end = "}".encode(self._wide), "\r\n".encode(self._wide)
        ending = re.compile(re.escape(brace) + b"(?:\0{%d})*(\r\n|%s)" % (len(brace), re.escape(wide_end)))
        found = next((each for each in ending.finditer(buffer, at) if (each.start() - at) % len(brace) == 0), None)
        if found is None:
            return self._cut(-1)
        if found[1] == b"\r\n":
            self._wide = None
        self._at = found.end()
        return buffer[at : found.start(1)]

    def _cut(self, end: int) -> bytes | None:
        at = self._at
        if (len(self._buffer) if end < 0 else end) - at > self._max_bytes + 1:
            raise self._too_large()
        if end < 0:
            return None
        self._at = end + 1
        return self._buffer[at:end].removesuffix(b"\r")

    def _too_large(self) -> LostFraming:
        error = LostFraming(str(OverLimit("bytes in the frame", "frame_bytes", self._max_bytes)))
        error.limit = "frame_bytes"
        return error


def _first_characters(window: bytes, skip: int, count: int, encoding: str) -> list[bytes | None]:
    """The ways to take `count` characters off the front; None for a way that needs more bytes."""
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    text = decoder.decode(window[skip:])
    ways: list[bytes | None] = []
    for wanted in {count, count - bool(skip)}:  # a byte-order mark may have been counted
        units = text.encode("utf-16-le", "surrogatepass")[: 2 * wanted]  # .NET counts some characters twice
        for taken, enough in (
            (text[:wanted], len(text) >= wanted),
            (units.decode("utf-16-le", "surrogatepass"), len(units) == 2 * wanted),
        ):
            raw = window[:skip] + taken.encode(encoding, "replace")
            if window.startswith(raw):  # or else the bytes are not in this encoding
                ways.append(raw if enough else None)
    return ways
