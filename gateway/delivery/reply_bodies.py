"""Finds a failure in the body of a 2xx. Many a MES, ESB and login portal answers 200 to everything.

A body is judged by what it is, since its Content-Type is often wrong. Only its top level counts.
"""

import re
from collections.abc import Iterable, Mapping
from itertools import chain, repeat
from typing import Any, NamedTuple

import msgspec
from lxml import etree

from gateway.base.errors import BadInput
from gateway.intake.coerce import normalize_key
from gateway.intake.json_reader import JsonReader
from gateway.intake.text import decode_text

_CODE_PAGE = "gb18030"
_READER = JsonReader(_CODE_PAGE, 200)
_LONGEST_LOOSE = 256 * 1024  # of markup or faulty JSON, which are slow to parse; a verdict comes well before
_LONGEST_NOTICE = 100  # a page that says no more than "please log in"; a longer one may only have a link to a login
_VERDICTS = frozenset(("success", "ok", "issuccess", "succeeded"))
_CODES = frozenset(("code", "status", "statuscode"))
_FIELDS = _VERDICTS | _CODES | {"errcode"}
_FAILED = frozenset(
    ("error", "err", "fail", "failed", "failure", "fault", "false", "rejected", "refused", "denied", "unauthorized")
) | {"失败", "错误", "失敗", "錯誤"}
_LOGIN = re.compile(r"\b(?:log|sign)[ _-]?[io]n(?!g)|\bsso\b|saml|oauth|/authorize|anmeld|登[录錄入陆]", re.IGNORECASE)
_PAGE = re.compile(r"<(?:!doctype\s+html|html|head|meta|form|script|input)[\s>]", re.IGNORECASE)
_LEGIBLE_FIELD = re.compile(r'"(\w{2,12})"\s{0,8}:\s{0,8}"?([\w-]{1,20})')


class Fault(NamedTuple):
    """Why a 2xx is no delivery. `cause` quotes nothing of the body."""

    cause: str
    is_refusal: bool = False
    status: int = 0  # the HTTP status that the body gives
    is_unrelated: bool = False  # the body is not the receiver's answer, or not all of it


def read_text(body: bytes) -> str:
    try:
        return decode_text(body, _CODE_PAGE)[0].strip()
    except BadInput:
        return body.decode(errors="replace").strip()


def read_value(body: bytes) -> Any:
    text = read_text(body)
    try:
        if len(text) > _LONGEST_LOOSE:
            return msgspec.json.decode(text)
        return text if text.startswith("<") else _READER.read_value(body)[0]
    except (BadInput, ValueError, RecursionError):
        return text


def find_fault(body: bytes, sent: bytes = b"") -> Fault | None:
    """A field that only repeats one of `sent` is no verdict: a REST service answers with the record that it made."""
    value = read_value(body) if body else None
    if isinstance(value, dict) and value.keys() == {"d"}:  # ASP.NET's wrapper, around a value or its JSON
        value = read_value(value["d"].encode()) if isinstance(value["d"], str) else value["d"]
    if isinstance(value, str):
        return _in_text(value[:_LONGEST_LOOSE], value[-16:])
    fault = _in_json(value, None)
    return _in_json(value, read_value(sent)) if fault and sent else fault


def _in_json(value: Any, sent: Any) -> Fault | None:
    if value is False:
        return Fault("it says false", is_refusal=True)
    answers = value if isinstance(value, list) else [value]
    records = chain(sent if isinstance(sent, list) else [sent], repeat(None))
    for answer, record in zip(answers, records, strict=False):
        if isinstance(answer, dict):
            echoed = record if isinstance(record, Mapping) else {}
            if fault := _in_fields((key, each) for key, each in answer.items() if echoed.get(key) != each):
                return fault
    return None


def _in_fields(fields: Iterable[tuple[str, Any]]) -> Fault | None:
    named = ((normalize_key(key), value) for key, value in fields if isinstance(value, str | int | float))
    words = [(key, str(value).strip().lower().removesuffix(".0")) for key, value in named if key in _FIELDS]
    for key, word in words:
        if key in _CODES and re.fullmatch("[45][0-9][0-9]", word):
            return Fault(f"its {key} is {word}", status=int(word))
    for key, word in words:
        if key in _VERDICTS and word == "false":
            return Fault(f"its {key} is false", is_refusal=True)
    for key, word in words:
        if (key in _CODES and word in _FAILED) or (key == "errcode" and word.strip("0")):
            return Fault(f"its {key} tells of a failure")
    return None


def _in_text(text: str, end: str) -> Fault | None:
    if text.startswith("{"):
        if "}" not in end:  # without a Content-Length, nothing else shows that
            return Fault("it breaks off", is_unrelated=True)
        return _in_fields(_LEGIBLE_FIELD.findall(text))
    if "<" not in text:
        return Fault("it tells of a failure") if text.lower() in _FAILED else None
    root = _parse_xml(text)
    if root is not None and (fault := _in_xml(root)):
        return fault
    if _PAGE.search(text) and (root is None or _name(root) != "envelope"):
        page = _parse(text, etree.HTMLParser(encoding="utf-8"))
        return None if page is None else _in_page(page)
    return None


def _parse_xml(text: str) -> Any:
    return _parse(text, etree.XMLParser(recover=True, resolve_entities=False, encoding="utf-8"))


def _parse(text: str, parser: Any) -> Any:
    try:
        return etree.fromstring(text.encode(errors="replace"), parser)
    except etree.XMLSyntaxError:
        return None


def _name(element: Any) -> str:
    """Without its namespace, or a prefix that was never declared."""
    return str(element.tag).rpartition("}")[2].rpartition(":")[2].lower()


def _in_xml(root: Any, is_inner: bool = False) -> Fault | None:
    if _name(root) == "html":
        return None
    for element in root.iter(etree.Element):
        name, parent = _name(element), element.getparent()
        if name == "fault" and (parent is None or _name(parent) in ("body", "envelope")):
            return Fault("it is a SOAP fault", is_refusal=True)
        text = (element.text or "").strip()
        if name == "success" and text.lower() == "false":
            return Fault("its success is false", is_refusal=True)
        # Many a web service returns one string, with JSON or XML in it.
        if text.startswith(("{", "<")) and not is_inner and (fault := _in_string(text)):
            return fault
    return _in_fields((_name(each), each.text) for each in root.iterchildren(etree.Element))


def _in_string(text: str) -> Fault | None:
    if text.startswith("{"):
        return _in_json(read_value(text.encode()), None)
    root = _parse_xml(text)
    return None if root is None else _in_xml(root, is_inner=True)


def _in_page(page: Any) -> Fault | None:
    title = " ".join(page.xpath("//title/text()")).strip()
    if title.lower().endswith(" not ok"):  # SAP's
        return Fault("its title says so", is_refusal=True)
    headings = page.xpath("//h1//text() | //h2//text() | //button//text() | //input[@type='submit']/@value")
    targets = page.xpath("//form/@action | //input/@name | //meta[@http-equiv]/@content")
    redirects = [script for script in page.xpath("//script/text()") if "location" in script]
    texts = page.xpath("//body//text()[not(ancestor::script or ancestor::style or ancestor::noscript)]")
    shown = " ".join("".join(texts).split())
    notice = shown if len(shown) <= _LONGEST_NOTICE else ""
    asks_for_password = any(kind.lower() == "password" for kind in page.xpath("//input/@type"))
    if asks_for_password or _LOGIN.search(" ".join([title, notice, *headings, *targets, *redirects])):
        return Fault("it is a login page", is_unrelated=True)
    if page.xpath("//script") and not shown:
        return Fault("it is the start page of a web application; check the url", is_unrelated=True)
    return None
