"""JSON Schemas of the types that routes take and give."""

from collections.abc import Iterator
from typing import Any, get_origin

import msgspec
from msgspec import inspect as types

from gateway.intake.coerce import Message

_COMPONENT = "#/components/schemas/{name}"


class Schemas:
    """Collects types, to describe them all in one go: only then can two that share a name be told apart."""

    def __init__(self) -> None:
        self._wanted: list[tuple[Any, dict[str, Any]]] = []

    def of(self, shape: Any) -> dict[str, Any]:
        """A schema that stays empty until `resolve`. A dict is a schema already, and bytes are a file."""
        if isinstance(shape, dict):
            return shape
        if shape is bytes:
            return {"type": "string", "format": "binary"}
        self._wanted.append((shape, {}))
        return self._wanted[-1][1]

    def may_be_empty(self, shape: Any) -> bool:
        """Whether `{}` fits, which is what no body counts as."""
        node = None if isinstance(shape, dict) else types.type_info(shape)
        if isinstance(node, types.StructType):
            return not any(each.required for each in node.fields)
        return isinstance(node, types.DictType | types.AnyType)

    def resolve(self) -> dict[str, Any]:
        """Fill in the schemas that were handed out, and return the components that they refer to."""
        shapes = [shape for shape, _ in self._wanted]
        structs: dict[type, types.StructType] = {}
        for node in types.multi_type_info(shapes):
            _collect(node, structs)
        found, components = msgspec.json.schema_components([*shapes, *structs], ref_template=_COMPONENT)
        for (_, schema), filled in zip(self._wanted, found, strict=False):
            schema.update(filled)
        for node, reference in zip(structs.values(), found[len(shapes) :], strict=True):
            _refine(components[reference["$ref"].rpartition("/")[2]], node)
        return components


def _collect(node: types.Type, structs: dict[type, types.StructType]) -> None:
    if isinstance(node, types.StructType):
        if node.cls in structs:
            return
        structs[node.cls] = node
    for inner in _inner(node):
        _collect(inner, structs)


def _inner(node: types.Type) -> Iterator[types.Type]:
    yield from (each.type for each in getattr(node, "fields", ()))
    yield from getattr(node, "types", ())
    yield from (getattr(node, name) for name in ("type", "item_type", "value_type") if hasattr(node, name))


def _refine(schema: dict[str, Any], node: types.StructType) -> None:
    """Add what the intake layer makes of a type, beyond what msgspec knows."""
    properties = schema.get("properties", {})
    if issubclass(get_origin(node.cls) or node.cls, Message):
        properties.pop("extra", None)
    for each in node.fields:
        if each.required and isinstance(each.type, types.Metadata) and "identifier" in (each.type.extra or ()):
            properties.get(each.encode_name, {}).setdefault("pattern", r"\S")
