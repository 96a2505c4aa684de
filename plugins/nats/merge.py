"""A three-way merge of two changes to one record. Nothing here looks at a clock."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from msgspec import NODEFAULT, Struct, structs

from gateway.plant.supplies.mounting import add


@dataclass(frozen=True)
class Rule:
    """Field by field, a change beats no change. Where both changed a field, the later to reach the server wins."""

    whole: Callable[[Any, Any], Any] | None = None  # picks one record, where the fields make sense only together
    counters: tuple[str, ...] = ()  # both changes count
    own: Callable[[Any, Any, Any], tuple[Any, list[str]]] | None = None  # takes the place of `merge`


class Merged(NamedTuple):
    """The merged record, and the fields that both sides changed."""

    record: Any
    clashes: list[str]  # the fields in which somebody's change gave way; "*" is all


def merge(rule: Rule, base: Any, first: Any, last: Any) -> Merged:
    """`first` is in the bucket, and `last` is about to be. Both began as `base`. None is no record."""
    if last == base:
        return Merged(first, [])
    if first == base or (first == last and not (rule.counters and last)):
        return Merged(last, [])
    if rule.own:
        return Merged(*rule.own(base, first, last))
    if rule.whole or not (isinstance(first, Struct | dict) and isinstance(last, Struct | dict)):
        return Merged(rule.whole(first, last) if rule.whole else last, ["*"])
    before = _defaults(last) if base is None else _fields(base)
    theirs, ours, merged, clashes = _fields(first), _fields(last), {}, []
    for name in theirs | ours:
        was, their, our = (each.get(name, NODEFAULT) for each in (before, theirs, ours))
        if was in (our, their):
            merged[name] = their if our == was else our
        elif name in rule.counters:
            merged[name] = _count(was, their, our)
        elif our == their:
            merged[name] = our
        else:
            merged[name] = our
            clashes.append(name)
    if isinstance(last, dict):
        return Merged({name: value for name, value in merged.items() if value is not NODEFAULT}, clashes)
    return Merged(type(last)(**merged), clashes)


def _count(was: Any, their: Any, our: Any) -> Any:
    """A counter is a number, or a record of numbers."""
    if isinstance(our, Struct):
        sums = {name: _sum(getattr(was, name, 0), getattr(their, name), value) for name, value in _fields(our).items()}
        return type(our)(**sums)
    return our if our == their < was else max(0, _sum(was, their, our))  # both may have set it back


def _sum(was: float, their: float, our: float) -> float:
    return add(their, add(our, -was))


def _fields(record: Any) -> dict[str, Any]:
    return record if isinstance(record, dict) else structs.asdict(record)


def _defaults(record: Any) -> dict[str, Any]:
    """A record that both created is taken to have begun with its defaults."""
    if isinstance(record, dict):
        return {}
    return {
        each.name: each.default if each.default_factory is NODEFAULT else each.default_factory()
        for each in structs.fields(record)
    }
