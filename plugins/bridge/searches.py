"""The body of `POST <collection>/search`, which stands for the query of a GET."""

from collections.abc import Collection
from typing import Any

from msgspec import defstruct

from gateway.plugin import BadInput, Identifier
from plugins.bridge.hal import Shape
from plugins.bridge.request import BridgeRequest, Parameters

MOST_VALUES = 1000
ORDER_DATES = ("basicStartDateFrom", "basicEndDateUntil", "actualStartDateFrom", "actualEndDateUntil")
_SINGLE = ("limit", "offset", "embed", "startDate", "endDate", *ORDER_DATES)


def shape_of(path: str, names: Collection[str]) -> Any:
    """Filters are lists under their plural, and a client may also write the singular."""
    fields: list[tuple[str, Any, Any]] = []
    aliases = {}
    for name in names:
        if name in _SINGLE or name.startswith(("pagination", "is")):
            fields.append((name, Identifier | list[Identifier] | None if name == "embed" else Identifier | None, None))
        else:
            fields.append((name + "s", list[Identifier] | Identifier | None, None))
            aliases[name] = name + "s"
    title = "".join(part[0].upper() + part[1:] for part in path.split("/")) + "Search"
    return defstruct(title, fields, bases=(Shape,), namespace={"aliases": aliases}, module=__name__)


def parameters(request: BridgeRequest, shape: Any) -> Parameters:
    body, singular = request.json(shape), {plural: name for name, plural in shape.aliases.items()}
    found = {}
    for name in shape.__struct_fields__:
        if given := getattr(body, name):
            if isinstance(given, list) and len(given) > MOST_VALUES:
                raise BadInput(f"{name}: more than {MOST_VALUES} values; search in parts")
            found[singular.get(name, name)] = given if isinstance(given, list) else [given]
    return found
