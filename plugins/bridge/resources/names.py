"""Looks up a name by the id that was derived from it."""

from gateway.plant.common.ids import make_id
from gateway.plugin import Event, EventData, Gateway, Table, Transaction, View

_NAMES = Table("bridge.names", str)  # by kind and id


def name_of(view: View, kind: str, identifier: str) -> str:
    """Empty for an unknown id."""
    return _NAMES.get(view, (kind, identifier)) or ""


def keep(gateway: Gateway, kind: str, created: type[EventData], deleted: type[EventData] | None = None) -> None:
    """Follow the events whose subject is the name."""

    def note(txn: Transaction, event: Event) -> None:
        key = (kind, make_id(kind, event.subject))
        if event.type == created.TYPE:
            _NAMES.put(txn, key, event.subject)
        else:
            _NAMES.delete(txn, key)

    gateway.react([each.TYPE for each in (created, deleted) if each], note)
