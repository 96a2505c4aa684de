"""What `bridge.sdk_forms` changes in every reply, so that FORCAM's Java SDK can read it.

The SDK takes null, and not an empty text, for what is unset. It passes over keys that it does not know in a reply's own
properties, and throws on them in a resource that `embed` has brought in.
"""

from typing import Any

from msgspec import to_builtins

_AS_SENT = ("_links", "erpFields", "data", "value")
_OF_WORKPLACE = ("operatingState.shortDescription", "operatingState.color", "operatingState.operatingStateClassId")
_UNKNOWN_TO_SDK = {  # by the name of the link: paths in the properties of what it leads to
    "erpContext": ("client", "companyCode", "plant", "systemId"),
    "specification": ("erpFields", "targetWorkplaceGroup", "processCode", "confirmationNumber"),
    "productionOrderSpecification": ("erpFields",),
    "scheduledDates": ("workplace",),
    "components": ("elements.number", "elements.description", "elements.position", "elements.erpFields"),
    "userFields": ("elements.name",),
    "productionResourcesAndTools": ("elements",),
    "quanitySummary": ("elements.materialId", "elements.materialNumber", "elements.quantityUnit"),
    "shiftType": ("code",),
    "qualityType": ("code",),
    "currentStaffMembers": ("active",),
    **dict.fromkeys(("workplace", "targetWorkplace", "plannedWorkplace"), _OF_WORKPLACE),
}


def embedded(name: str, document: object) -> Any:
    """What the link `name` leads to, without the keys that the SDK does not know."""
    plain = to_builtins(document)
    for path in _UNKNOWN_TO_SDK.get(name, ()):
        _drop(plain.get("properties"), path.split("."))
    return plain


def reply(document: object) -> Any:
    return _with_nulls(to_builtins(document))


def _drop(value: Any, path: list[str]) -> None:
    if isinstance(value, list):
        for each in value:
            _drop(each, path)
    elif isinstance(value, dict) and len(path) > 1:
        _drop(value.get(path[0]), path[1:])
    elif isinstance(value, dict):
        value.pop(path[0], None)


def _with_nulls(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: each if key in _AS_SENT else _with_nulls(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_with_nulls, value))
    return None if value == "" else value
