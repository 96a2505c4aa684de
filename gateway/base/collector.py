"""Keeps the garbage collector out of the decoding of a large document."""

import gc
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

_LARGE = 64 * 1024


def decode_uncollected(decode: Callable[[Any], T], raw: bytes | str) -> T:
    """A decoded document has no cycles. The collector would look for them again and again while it grows."""
    if len(raw) < _LARGE or not gc.isenabled():
        return decode(raw)
    gc.disable()
    try:
        return decode(raw)
    finally:
        gc.enable()
