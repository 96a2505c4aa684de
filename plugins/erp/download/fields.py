"""From an element to plain values, checked against its shape. Names count without prefix, case or order."""

import difflib
import re
from collections.abc import Iterable
from datetime import date, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import Any

from lxml.etree import _Element as Element

from gateway.plugin import BadInput, quoted
from plugins.erp.download.schema import Many, Shape, Simple

Record = dict[str, Any]
"""Values by element name. Times are ISO 8601 with a zone. One that may have an action has `action` and `line`."""

_ACTION = Simple("string", choices=("ADD", "DELETE", "NOP"))
_LANGUAGES = ("de-DE", "en-GB", "en-US", "fr-FR", "zh-CN")
_LARGEST = 1e15
_LAST_MS = 253_402_300_799_000  # 9999-12-31T23:59:59Z
_MOST_ATTRIBUTES = 200  # lxml takes quadratic time to list them
_NUMBER = re.compile(r"[+-]?([0-9]++\.?[0-9]*+|\.[0-9]++)([eE][+-]?[0-9]++)?")
_TIME = re.compile(r"([0-9]{4}-[0-9]{2}-[0-9]{2})(?:[T ]([0-9]{2})(:[0-9:.]+))?(Z|[+-][0-9]{2}:?[0-9]{2})?")
_NO_TIME = re.compile(r"(0001|1753)-01-01(?![0-9])")  # how .NET and SQL Server write a date that is not set
_TRUTHS = {"true": True, "1": True, "false": False, "0": False}
_EXPECTED = {
    "double": "a number like 12.5",
    "long": "a whole number",
    "boolean": "true or false",
    "date": "a date like 2025-03-01",
    "dateTime": "a time like 2025-03-01T06:00:00",
}


def local_name(element: Element) -> str:
    return str(element.tag).rpartition("}")[2]


@lru_cache(maxsize=2048)
def lower_name(tag: str) -> str:
    return tag.rpartition("}")[2].lower()


def fault(line: int, name: str, cause: object) -> BadInput:
    return BadInput(f"line {line}: {name[:80]}: {cause}")


def milliseconds(time: str) -> int:
    """An ERP writes 9999-12-31 for "no end". West of Greenwich, that lies beyond what can be shown in UTC."""
    return min(round(datetime.fromisoformat(time).timestamp() * 1000), _LAST_MS)


def holds_fields(element: Element, shape: Shape) -> bool:
    """Whether this is a record of the shape, and not something around such records."""
    for child in element[:200]:
        field = shape.fields.get(lower_name(str(child.tag)))
        if field and not (isinstance(field.type, Simple) and len(child)):
            return True
    return False


class Reader:
    """Without `validation`, only what cannot be understood or identified is refused."""

    def __init__(self, zone: tzinfo, validation: bool, default_language: str) -> None:
        self.validation = validation
        self.idoc_line = 0  # while reading what a stylesheet made of the IDoc on that line
        self._zone, self._default_language = zone, default_language

    def fault(self, element: Element, cause: object) -> BadInput:
        name = local_name(element)
        return fault(self._line(element), f"IDOC, mapped to {name}" if self.idoc_line else name, cause)

    def action(self, element: Element, children: Iterable[Element]) -> str:
        """Its own, as an attribute or as one of these children, or an empty string."""
        if len(element.attrib) > _MOST_ATTRIBUTES:
            raise self.fault(element, f"has over {_MOST_ATTRIBUTES} attributes")
        given = [(element, value) for name, value in element.items() if lower_name(name) == "action"]
        given += [(each, each.text or "") for each in children]
        found = set()
        for holder, text in given:
            try:
                found.add(self._convert(text.strip(), _ACTION))
            except ValueError as error:
                raise self.fault(holder, f"action: {error}") from None
        if len(found) > 1:
            raise self.fault(element, "has two different actions")
        return str(found.pop()) if found else ""

    def record(self, element: Element, shape: Shape, action: str) -> Record:
        """`action` holds unless the element has its own. It says which fields are needed."""
        record: Record = {}
        if shape.has_action:
            spelt_out = element.iterchildren("{*}action", "{*}Action", "{*}ACTION")
            record = {"action": self.action(element, spelt_out), "line": self._line(element)}
            action = record["action"] or ("ADD" if action == "NOP" else action)
        for child in element:
            field = shape.fields.get(lower_name(str(child.tag)))
            if field is None:
                self._unknown(child, shape)
                continue
            kind = field.type
            if isinstance(kind, Simple):
                value = self._simple(child, kind)
            elif isinstance(kind, Shape):
                value = self._inner(child, kind, action)
            elif kind.name == "MultilanguageTextType":
                value = self._text(child, kind)
            else:
                record.setdefault(field.name, []).extend(self._items(child, kind.item, action))
                continue
            if value is not None and record.setdefault(field.name, value) != value:
                raise self.fault(child, "occurs twice, with different values")
        needed = shape.needed.get(action, []) if self.validation and not self.idoc_line else []
        for name in (*shape.identity, *needed):
            if name not in record:
                raise self.fault(element, f"{name} is missing or empty")
        return record

    def refuse_text(self, element: Element) -> None:
        if text := (element.text or "").strip():
            raise self.fault(element, f"expected elements, got the text {quoted(text)}")

    def _line(self, element: Element) -> int:
        return self.idoc_line or element.sourceline or 0

    def _unknown(self, element: Element, shape: Shape) -> None:
        name = lower_name(str(element.tag))
        if self.validation and name != "action":
            close = difflib.get_close_matches(name[:80], shape.fields, 1, 0.8)
            hint = f"did you mean {shape.fields[close[0]].name}?" if close else "remove it, or switch validation off"
            raise self.fault(element, f"is not an element of {shape.name}; {hint}")

    def _inner(self, element: Element, shape: Shape, action: str) -> Record | None:
        self.refuse_text(element)
        return self.record(element, shape, action) if len(element) else None

    def _items(self, element: Element, shape: Shape, action: str) -> list[Record]:
        """The items may have any name, and the list's own element may be repeated in their place."""
        self.refuse_text(element)
        if holds_fields(element, shape):
            return [self.record(element, shape, action)]
        return [item for child in element for item in self._items(child, shape, action)]

    def _text(self, element: Element, kind: Many) -> dict[str, str] | None:
        if not len(element):
            return {"": text} if (text := (element.text or "").strip()) else None
        translations = self._items(element, kind.item, "")
        given = {_language(each["Language"]): each["Text"] for each in translations if "Text" in each}
        fallback = given.get(self._default_language)
        return (dict.fromkeys(_LANGUAGES, fallback) | given if fallback else given) or None

    def _simple(self, element: Element, kind: Simple) -> Any:
        if len(element):
            raise self.fault(element, f"expected a value, got the element {local_name(element[0])[:80]}")
        text = (element.text or "").strip()
        if kind.base in ("date", "dateTime") and _NO_TIME.match(text):
            return None
        try:
            return self._convert(text, kind) if text else None
        except ValueError as error:
            raise self.fault(element, error) from None

    def _convert(self, text: str, kind: Simple) -> Any:
        if kind.choices:
            if text.upper() not in kind.choices:
                raise ValueError(f"expected one of {', '.join(kind.choices)}, got {quoted(text)}")
            return text.upper()
        if kind.base not in _EXPECTED:
            if self.validation and len(text) > kind.longest:
                raise ValueError(f"has {len(text)} characters; the most is {kind.longest}")
            return text
        try:
            value = _parse(text, kind.base, self._zone)
        except (ValueError, KeyError, OverflowError):
            raise ValueError(f"expected {_EXPECTED[kind.base]}, got {quoted(text)}") from None
        if kind.base in ("double", "long"):
            least, most = max(kind.least, -_LARGEST), min(kind.most, _LARGEST)
            if not least <= value <= most:
                raise ValueError(f"expected {least:g} to {most:g}, got {quoted(text)}")
        return value


def _parse(text: str, base: str, zone: tzinfo) -> Any:
    if base == "boolean":
        return _TRUTHS[text.lower()]
    if base in ("date", "dateTime"):
        return _time(text, zone) if base == "dateTime" else date.fromisoformat(_time(text, zone)[:10]).isoformat()
    if not _NUMBER.fullmatch(text) or (base == "long" and not float(text).is_integer()):
        raise ValueError
    return int(float(text)) if base == "long" else float(text)


@lru_cache(maxsize=1024)
def _time(text: str, zone: tzinfo) -> str:
    found = _TIME.fullmatch(text)
    if not found:
        raise ValueError
    day, hour, rest, offset = found.groups("")
    midnight = hour == "24" and not rest.strip(":0.")
    time = datetime.fromisoformat(f"{day}T{'00' if midnight or not hour else hour}{rest or ':00'}{offset}")
    time = (time + timedelta(days=midnight)).replace(tzinfo=time.tzinfo or zone)
    if time.year < 1900:
        raise ValueError
    return time.isoformat()


def _language(code: str) -> str:
    family, *rest = code.replace("_", "-").split("-")
    return "-".join([family.lower(), *(part.upper() if len(part) == 2 else part for part in rest)])
