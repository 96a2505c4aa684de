"""Vendor quirks: unset values, and recipe bodies that name none of the three kinds."""

import re
from typing import Any

from gateway.plugin import normalize_key
from plugins.aii.codes import field_of
from plugins.aii.fields import Serial

# Only the standard's own optional fields: in process data, a recipe body or a map, a 0 is a value.
_OPTIONAL = frozenset(
    normalize_key(name)
    for name in (
        *("monitorMode", "serviceAddr", "preControlState", "preProcessState", "subState", "operatorAccount"),
        *("productSn", "productLayer", "recipe", "materialList", "toolList", "defectList"),
        "equipmentDataNameList",
        *("alarmInstanceId", "alarmSeverity", "alarmCategory", "alarmText"),
    )
)
_WITH_OPTIONAL_PARTS = ("curprocessstate", "preprocessstate", "processresult")
_BODY_KINDS = frozenset(("formattedbody", "nonformattedbody", "unformattedbody", "filebody"))


def normalize(fields: dict[str, Any]) -> dict[str, Any]:
    """The message as the standard would have it."""
    found = {}
    for key, value in fields.items():
        name = normalize_key(key)
        if name in _OPTIONAL and isinstance(value, list):
            value = [each for each in value if not _vacant(each)]
        elif (name in _OPTIONAL and _unset(value)) or (name in ("processresult", "recipebody") and not value):
            continue
        elif name in _WITH_OPTIONAL_PARTS and isinstance(value, dict):
            value = normalize(value)
        elif name == "recipebody":
            value = with_kind(value)
        elif name == "productsn" and isinstance(value, dict) and _has_odd_position(value):
            found[f"{key}.position"] = field_of(value, "position")
            value = {part: each for part, each in value.items() if normalize_key(part) != "position"}
        found[key] = value
    return found


def _has_odd_position(serial: dict[str, Any]) -> bool:
    """A position that is no number. It is only passed on, except in a sublot, where it says which product is meant."""
    position = field_of(serial, "position")
    if _unset(position) or re.fullmatch(r"\s*[0-9]{1,9}(?:\.0*)?\s*", str(position)):
        return False
    return not Serial("", str(field_of(serial, "type"))).batch


def _unset(value: object) -> bool:
    if isinstance(value, dict):
        return all(map(_unset, value.values()))
    return value in (None, "", 0)


def _vacant(entry: object) -> bool:
    """An entry of a list that is unset, or is a port with nothing on it."""
    if isinstance(entry, dict):
        return all(_unset(value) for key, value in entry.items() if normalize_key(key) != "portno")
    return _unset(entry)


def with_kind(value: object) -> object:
    """A recipe body, under one of the three kinds if it names none."""
    if isinstance(value, dict) and not _BODY_KINDS.isdisjoint(map(normalize_key, value)):
        return value
    return {"nonFormattedBody" if isinstance(value, str) else "formattedBody": value}
