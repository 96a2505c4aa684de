"""Cleans the codes that scanners, PLCs and files deliver."""

import re
import unicodedata

_SYMBOLOGY = re.compile(r"\][A-Za-z][0-9A-Za-z]")  # ISO/IEC 15424, such as ]d1 for Data Matrix
_INVISIBLE = frozenset(("Cc", "Cf", "Zs", "Zl", "Zp"))


def clean(text: str) -> str:
    """A code without control or invisible characters at either end, and without a scanner's symbology prefix."""
    text = text.strip()
    if text.isprintable() and text[:1] != "]":
        return text
    start, end = 0, len(text)
    while end and unicodedata.category(text[end - 1]) in _INVISIBLE:
        end -= 1
    while start < end:
        if unicodedata.category(text[start]) in _INVISIBLE:
            start += 1
        elif _SYMBOLOGY.match(text, start, end):
            start += 3
        else:
            break
    return text[start:end]


def fold(text: str) -> str:
    """The form in which two codes are the same but for letter case and width."""
    return text.lower() if text.isascii() else unicodedata.normalize("NFKC", text).casefold()
