"""The way back from an id to things that the plant knows only by a name."""

from gateway.app.gateway import Gateway
from gateway.plant.common.ids import make_id
from gateway.store.events import Event
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View

_NAMES = Table("bridge.names", str)  # by kind and id


def name_of(view: View, kind: str, identifier: str) -> str:
    """Empty for an unknown id."""
    return _NAMES.get(view, (kind, identifier)) or ""


def keep(gateway: Gateway, kind: str, created: str, deleted: str = "") -> None:
    """Follow the events whose subject is the name."""

    def note(txn: Transaction, event: Event) -> None:
        key = (kind, make_id(kind, event.subject))
        if event.type == created:
            _NAMES.put(txn, key, event.subject)
        else:
            _NAMES.delete(txn, key)

    gateway.react(filter(None, (created, deleted)), note)
