"""One record for every table, made from its type, with each field set to something other than its default."""

import gc

import msgspec
from msgspec import inspect

from gateway.store.migrations import IDENTITY
from gateway.store.table import Table

_PLAIN = {
    inspect.StrType: "text 文",
    inspect.IntType: 7,
    inspect.FloatType: 7.5,
    inspect.BoolType: True,
    inspect.BytesType: b"\0\xff",
    inspect.AnyType: {"any": [1, "two"]},
    inspect.NoneType: None,
}


def tables():
    """All that have been declared, by name. Start a gateway first, so that every plugin has declared its own."""
    gc.unfreeze()
    gc.collect()
    found = {
        each.name: each
        for each in gc.get_objects()
        if issubclass(type(each), Table) and not each.name.startswith("test.")
    }
    return found | {IDENTITY.name: IDENTITY}  # the check of the format has a narrower view of it


def specimen(table):
    return msgspec.convert(_value(inspect.type_info(table.record), ()), table.record, builtin_types=[bytes])


def _value(shape, parents, default=None):
    match shape:
        case inspect.Metadata():
            return _value(shape.type, parents, default)
        case inspect.UnionType():
            return next((_value(each, parents) for each in shape.types if _is_new(each, parents)), None)
        case inspect.LiteralType():
            return next((each for each in shape.values if each != default), default)
        case inspect.EnumType():
            return list(shape.cls)[-1].value
        case inspect.BoolType():
            return not default
        case inspect.TupleType():
            return [_value(each, parents) for each in shape.item_types]
        case inspect.CollectionType():
            return [_value(shape.item_type, parents)] if _is_new(shape.item_type, parents) else []
        case inspect.DictType():
            return {_value(shape.key_type, parents): _value(shape.value_type, parents)}
        case inspect.StructType() | inspect.NamedTupleType() | inspect.DataclassType():
            within = (*parents, shape.cls)
            fields = {
                each.encode_name: _value(each.type, within, None if each.default is msgspec.NODEFAULT else each.default)
                for each in shape.fields
            }
            is_array = isinstance(shape, inspect.NamedTupleType) or getattr(shape, "array_like", False)
            return list(fields.values()) if is_array else fields
    return _PLAIN[type(shape)]


def _is_new(shape, parents):
    return not isinstance(shape, inspect.NoneType) and getattr(shape, "cls", None) not in parents
