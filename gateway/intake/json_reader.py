"""Reads JSON as equipment sends it, and writes JSON that equipment can read."""

from collections.abc import Collection
from contextlib import suppress
from functools import partial
from typing import Any

import msgspec
import ujson

from gateway.base.collector import decode_uncollected
from gateway.base.errors import BadInput, OverLimit, quoted
from gateway.intake.coerce import normalize_key
from gateway.intake.repair import CONTROL, repair
from gateway.intake.text import decode_text

_decode = partial(decode_uncollected, msgspec.json.Decoder().decode)
_check_syntax = msgspec.json.Decoder(msgspec.Raw).decode
_LARGE = 64 * 1024
_AS_BRACKETS = bytes.maketrans(b"{}", b"[]")
_NO_STRUCTURE = bytes(each for each in range(256) if each not in b'[]{}"')
_MOST_WRAPPINGS = 2


class JsonReader:
    """Reads a JSON object as equipment sends it. Valid JSON keeps its meaning.

    The one exception is a control character in one of the top-level `path_fields`: no Windows path
    has one, so it stands for a backslash that was not doubled. With `bare_values`, a value without its
    quotation marks is kept as text, so that a reading such as `OL` does not cost a device its record.
    """

    def __init__(
        self, code_page: str, max_depth: int, path_fields: Collection[str] = (), bare_values: bool = False
    ) -> None:
        self._code_page = code_page
        self._max_depth = max_depth
        self._bare_values = bare_values
        self._path_fields = frozenset(map(normalize_key, path_fields))

    def read(self, raw: bytes) -> tuple[dict[str, Any], list[str]]:
        """Return the object and the kinds of mending that it needed, or raise `BadInput`."""
        value, repairs = self.read_value(raw)
        if type(value) is not dict:
            raise BadInput(f"expected a JSON object, got {quoted(ujson.dumps(value))}")
        return value, repairs

    def read_value(self, raw: bytes) -> tuple[Any, list[str]]:
        """Like `read`, for a document that need not be an object."""
        repairs: list[str]
        try:
            try:
                value, repairs = _decode(raw), []
                if type(value) is str or (b"\\" in raw and self._has_broken_path(value)):
                    value, repairs = self._mend(raw)
            except (msgspec.DecodeError, UnicodeDecodeError):
                value, repairs = self._mend(raw)
            if repairs or raw.count(b"{") + raw.count(b"[") > self._max_depth:
                self._check_depth(msgspec.json.encode(value) if repairs else raw)
        except RecursionError:
            raise self._too_deep() from None
        return value, repairs

    def _has_broken_path(self, value: object) -> bool:
        return type(value) is dict and any(
            type(text) is str and CONTROL.search(text) and normalize_key(key) in self._path_fields
            for key, text in value.items()
        )

    def _mend(self, raw: bytes) -> tuple[Any, list[str]]:
        text, repairs = decode_text(raw, self._code_page)
        if not text.strip():
            raise BadInput("the message is empty; expected a JSON object")
        value = self._parse(text, repairs)
        for _ in range(_MOST_WRAPPINGS):
            if type(value) is str and value.lstrip().startswith("{"):
                repairs.append("JSON wrapped in a string")
                value = self._parse(value, repairs)
        return value, repairs

    def _parse(self, text: str, repairs: list[str]) -> Any:
        with suppress(msgspec.DecodeError):
            if len(text) > _LARGE:
                _check_syntax(text)  # a decoding that fails at the very end would have built everything first
            value = _decode(text)
            if not self._has_broken_path(value):
                return value
        mended, kinds = repair(text, self._path_fields, self._bare_values)
        repairs += kinds
        try:
            return _decode(mended)
        except msgspec.DecodeError as error:
            raise BadInput(_explain(error, mended)) from None

    def _check_depth(self, valid: bytes) -> None:
        """Take away the innermost brackets, again and again. A walk over the values would cost ten times as much."""
        marks = valid.replace(b"\\\\", b"").replace(b'\\"', b"").translate(_AS_BRACKETS, _NO_STRUCTURE)
        brackets = b"".join(marks.replace(b'""', b"").split(b'"')[::2])
        for _ in range(self._max_depth):
            if not (brackets := brackets.replace(b"[]", b"")):
                return
        raise self._too_deep()

    def _too_deep(self) -> OverLimit:
        return OverLimit("JSON nesting", "json_depth", self._max_depth)


def _explain(error: msgspec.DecodeError, text: str) -> str:
    """Offsets in the mended text mean nothing to the sender, so show the place itself."""
    cause, _, offset = str(error).removeprefix("JSON is malformed: ").partition(" (byte ")
    if not offset:
        return f"not valid JSON: {cause[0].lower()}{cause[1:]}"
    at = int(offset.rstrip(")"))
    near = text.encode()[max(0, at - 40) : at + 15].decode(errors="ignore")
    return f"not valid JSON: {cause} near {quoted(near)}"


def ascii_json(value: object) -> bytes:
    """JSON for equipment. With everything else escaped, bytes equal characters in any code page."""
    encoded = msgspec.json.encode(value)
    if encoded.isascii():
        return encoded
    return ujson.dumps(_decode(encoded), escape_forward_slashes=False).encode()
