"""The rest of a body whose Content-Length counts characters."""

from collections.abc import Callable
from functools import partial
from typing import Any

from gateway.base.runtime import cancel
from gateway.intake.char_length import by_characters, is_whole
from gateway.intake.json_reader import JsonReader

_TIMEOUT_S = 0.5


def may_be_incomplete(reader: JsonReader, body: bytes) -> bool:
    """Whether this is the beginning of a JSON object with characters of several bytes."""
    if body.isascii() or b"{" not in body[:16]:
        return False
    looks_whole = body.rstrip(b"\0 \t\r\n").endswith(b"}") and body.count(b"{") == body.count(b"}")
    return not (looks_whole or is_whole(reader, body))


class CharLengthDecoder:
    """Takes the place of a channel's transfer decoder. If nothing more comes, the body stands as it is."""

    def __init__(self, channel: Any, body: bytes, finish: Callable[[bytes], object]) -> None:
        self._channel, self._finish, self._count = channel, finish, len(body)
        self._raw, self._needed = bytearray(body), 0
        self._timer = channel.site.runtime.call_later(_TIMEOUT_S, self._end, self._count)

    def dataReceived(self, data: bytes) -> None:
        self._raw += data
        self._timer.reset(_TIMEOUT_S)
        if len(self._raw) >= self._needed:
            router = self._channel.site.router
            found = by_characters(bytes(self._raw), self._count, router.code_page, partial(is_whole, router.reader))
            if isinstance(found, bytes):
                self._end(len(found))
            elif found:
                self._needed = len(self._raw) + found
            else:
                self._end(self._count)
        if self._timer.active():
            self._channel.requests[-1].check_size(len(self._raw))

    def end_of_input(self) -> None:
        if self._timer.active():
            self._end(self._count)

    def _end(self, length: int) -> None:
        cancel(self._timer)
        if self._channel.connected and not self._channel.refused:
            self._channel.requests[-1].handleContentChunk(bytes(self._raw[self._count : length]))
            self._finish(bytes(self._raw[length:]))
