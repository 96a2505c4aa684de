"""Where a message ends whose sender counted its characters, and not its bytes."""

import codecs
from collections.abc import Callable, Iterator

from gateway.base.errors import BadInput, OverLimit
from gateway.intake.json_reader import JsonReader
from gateway.intake.text import marked_encoding


def is_whole(reader: JsonReader, body: bytes) -> bool:
    try:
        reader.read_value(body)
    except BadInput as error:
        return isinstance(error, OverLimit)
    return True


def by_characters(raw: bytes, count: int, code_page: str, is_whole: Callable[[bytes], bool]) -> bytes | int:
    """The whole message of `count` characters at the front of `raw`.

    If there is none, this is how many more bytes it takes at least before there can be one, or 0 for never.
    """
    window, missing = raw[: 4 * count + 4], []
    marked, skip = marked_encoding(window)
    for encoding in [marked] if marked else ["utf-8", code_page]:
        for body, lacking in _first_characters(window, skip, count, encoding):
            if lacking > 0:
                missing.append(max(1, lacking - 1))  # the next byte may complete a pair of surrogates
            elif is_whole(body):
                return body
    return min(missing, default=0)


def _first_characters(window: bytes, skip: int, count: int, encoding: str) -> Iterator[tuple[bytes, int]]:
    """The ways to take `count` characters off the front, each with the number that it is short of."""
    text = codecs.getincrementaldecoder(encoding)("replace").decode(window[skip:])
    for wanted in {count, count - bool(skip)}:  # a byte-order mark may have been counted
        units = text.encode("utf-16-le", "surrogatepass")[: 2 * wanted]  # .NET counts some characters twice
        for taken, lacking in (
            (text[:wanted], wanted - len(text)),
            (units.decode("utf-16-le", "surrogatepass"), wanted - len(units) // 2),
        ):
            raw = window[:skip] + taken.encode(encoding, "replace")
            if window.startswith(raw):  # or else the bytes are not in this encoding
                yield raw, lacking
