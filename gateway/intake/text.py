"""Finds the encoding of what Windows software sends."""

import codecs
import re
from contextlib import suppress

from gateway.base.errors import BadInput

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Without a mark, the NULs around the first two ASCII characters give a wide encoding away.
_WIDE = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
# Python's own transformations. They can yield half a surrogate pair, or take quadratic time.
_NO_CODE_PAGES = ("utf-7", "idna", "punycode", "unicode-escape", "raw-unicode-escape")
_SUPERSETS = {"gb2312": "gb18030", "gbk": "gb18030", "big5": "cp950"}
_WINDOWS_NAMES = {"windows-31j": "cp932", "windows-874": "cp874", "x-gbk": "gbk", "windows-936": "gbk"}
_CHARSET = re.compile(r"""charset\s*=\s*["']?([\w.:-]+)""", re.IGNORECASE)


def is_encoding(name: str) -> bool:
    """Whether text from outside may be decoded by this name."""
    try:
        " ".encode(name)
    except (LookupError, ValueError):
        return False
    return codecs.lookup(name).name not in _NO_CODE_PAGES


def encoding_named(name: str) -> str:
    """The encoding that software means by a name, or an empty string. What Windows calls GB2312 is more than that."""
    name = _WINDOWS_NAMES.get(name.lower(), name)
    known = codecs.lookup(name).name if is_encoding(name) else ""
    return _SUPERSETS.get(known, known)


def charset_of(content_type: str) -> str:
    found = _CHARSET.search(content_type)
    return found[1] if found else ""


def as_declared(raw: bytes, content_type: str) -> bytes | None:
    """Unicode as it is, whatever is declared. Other bytes as UTF-8 if the declared charset reads them, or else None."""
    if raw.isascii() or marked_encoding(raw)[0]:
        return raw
    with suppress(UnicodeDecodeError):
        raw.decode()
        return raw
    declared = encoding_named(charset_of(content_type))
    if declared and not declared.startswith("utf"):
        with suppress(ValueError):
            return raw.decode(declared).encode()
    return None


def marked_encoding(raw: bytes) -> tuple[str | None, int]:
    """The Unicode encoding that the first bytes announce, if any, and the length of the mark."""
    for mark, encoding in MARKS:
        if raw.startswith(mark):
            return encoding, len(mark)
    return _WIDE.get(tuple(byte == 0 for byte in raw[:4])), 0  # type: ignore[arg-type]


def decode_text(raw: bytes, code_page: str) -> tuple[str, list[str]]:
    """Return the text, and what had to be mended. Bytes that are not UTF-8 are read in `code_page`."""
    marked, skip = marked_encoding(raw)
    repairs = ["byte-order mark"] if skip else []
    body = raw[skip:]
    if marked and marked != "utf-8":
        width = len(" ".encode(marked))
        body = body.rstrip(b"\0") if marked.endswith("be") else body
        body += bytes(-len(body) % width)
        candidates = [marked]
    else:
        candidates = ["utf-8", code_page]
    for encoding in candidates:
        try:
            text = body.decode(encoding)
        except UnicodeDecodeError:
            continue
        if encoding != "utf-8":
            repairs.append(f"{encoding} text")
        if text.endswith("\0"):
            repairs.append("trailing NULs")
        return text.rstrip("\0"), repairs
    raise BadInput(f"the text is not valid {' or '.join(candidates)}; send UTF-8")
