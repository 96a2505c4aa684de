"""The names that are stored data: those of tables, of records' fields, and those that go into repeat digests.

`python -m tests.stored.names` adds new ones to names.json. It never changes one that is there.
"""

import json
from pathlib import Path

from msgspec import inspect

from gateway.service.discovery import installed_plugins
from gateway.store.dedup import mark_message
from plugins.aii import reports as aii
from plugins.inspection import messages as inspection
from plugins.machine_integration import messages as machine_integration
from tests.stored.specimens import tables

FILE = Path(__file__).with_name("names.json")
_BASES = {"aii": aii.Report, "inspection": inspection.Report, "machine_integration": machine_integration.Request}
_MODULES = {"aii": aii, "inspection": inspection, "machine_integration": machine_integration}


def digests():
    """For each message class, the digests of a message with every field, and of one with only the required ones."""
    return {
        f"{dialect}.{name}": " ".join(
            mark_message(_filled(inspect.type_info(shape), whole)).whole.hex() for whole in (True, False)
        )
        for dialect, base in _BASES.items()
        for name, shape in vars(_MODULES[dialect]).items()
        if isinstance(shape, type) and issubclass(shape, base)
    }


def stored_fields():
    """For each table, the path of every field. A record that is stored as an array has positions, not names."""
    return {name: sorted(set(_paths(inspect.type_info(table.record), "", ()))) for name, table in tables().items()}


def _inner(shape):
    yield from getattr(shape, "types", ())
    yield from (getattr(shape, name) for name in ("type", "item_type", "value_type") if hasattr(shape, name))


def _filled(shape, whole):
    if isinstance(shape, inspect.StructType):
        unchecked = type(shape.cls)(shape.cls.__name__, (shape.cls,), {"__post_init__": lambda self: None})
        return unchecked(**{each.name: _filled(each.type, whole) for each in shape.fields if whole or each.required})
    return [_filled(each, whole) for each in _inner(shape)] or "value"


def _paths(shape, path, parents):
    if getattr(shape, "cls", None) in parents:
        return
    is_array = isinstance(shape, inspect.NamedTupleType) or getattr(shape, "array_like", False)
    for position, each in enumerate(getattr(shape, "fields", ())):
        own = f"{path}/{position if is_array else each.encode_name}"
        yield own
        yield from _paths(each.type, own, (*parents, shape.cls))
    for each in _inner(shape):
        yield from _paths(each, path, parents)


if __name__ == "__main__":
    import gateway.tap  # noqa: F401 - the core declares its tables

    installed_plugins()
    pinned = json.loads(FILE.read_text()) if FILE.exists() else {"digests": {}, "tables": {}}
    pinned["digests"] = digests() | pinned["digests"]
    for table, paths in stored_fields().items():
        pinned["tables"][table] = " ".join(sorted({*paths, *pinned["tables"].get(table, "").split()}))
    FILE.write_text(json.dumps(pinned, indent=1, sort_keys=True) + "\n")
