"""Reads the forms that equipment posts. The body says what it is, since its content type is often wrong."""

import re
from email.parser import BytesParser
from typing import Any
from urllib.parse import unquote_to_bytes

from gateway.base.errors import BadInput
from gateway.intake.text import as_declared, decode_text

_MOST_FIELDS = 5000
_URLENCODED = re.compile(rb"(?:\xef\xbb\xbf)?\s{0,16}[^\s{\[\"'=&/<\0\xfe\xff][^{\"=&\r\n\0]{0,200}=")


def read_form(raw: bytes, content_type: str, code_page: str) -> dict[str, Any] | None:
    """The fields as text, with a list for one that is given again. None if this is no form."""
    if raw.startswith(b"{"):
        return None
    if content_type.lower().startswith("multipart/form-data"):
        pairs = _multipart(raw, content_type)
    elif _URLENCODED.match(raw):
        _check_count(raw.count(b"&"))
        parts = (each.replace(b"+", b" ").partition(b"=") for each in raw.strip(b" \r\n\0").split(b"&") if each)
        pairs = [(unquote_to_bytes(name), unquote_to_bytes(value)) for name, _, value in parts]
    else:
        return None
    fields: dict[str, list[str]] = {}
    for pair in pairs:
        name, value = (decode_text(as_declared(each, content_type) or each, code_page)[0] for each in pair)
        fields.setdefault(name, []).append(value)
    return {name: values[0] if len(values) == 1 else values for name, values in fields.items()}


def _multipart(raw: bytes, content_type: str) -> list[tuple[bytes, bytes]]:
    """Files, such as a camera's picture, are left out."""
    _check_count(raw.count(b"\n--"))
    try:
        form = BytesParser().parsebytes(b"Content-Type: %s\r\n\r\n%s" % (content_type.encode(), raw))
    except RecursionError:
        raise BadInput("the multipart form is nested too deeply") from None
    if not form.is_multipart() or form.defects:
        raise BadInput("the multipart form is cut off, or does not have the boundary that Content-Type names")
    pairs = []
    for part in form.walk():
        name, value = part.get_param("name", header="content-disposition"), part.get_payload(decode=True)
        if isinstance(name, str) and isinstance(value, bytes) and not part.get_filename():
            pairs.append((name.encode(errors="replace"), value))
    return pairs


def _check_count(separators: int) -> None:
    if separators > _MOST_FIELDS:
        raise BadInput(f"the form has over {_MOST_FIELDS:,} fields")
