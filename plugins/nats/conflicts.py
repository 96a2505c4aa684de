"""Telling people that two gateways changed one thing, and keeping what gave way."""

from itertools import islice
from typing import Any

import msgspec

from gateway.base.errors import quoted
from gateway.plant.equipment.alarms import ALARMS, clear_alarm, set_alarm
from gateway.plant.history import append
from gateway.store.transaction import Transaction
from plugins.nats.catalogue import ReplicatedTable

CONFLICT, TOO_LARGE = "site-conflict", "site-too-large"
_MOST_ALARMS = 100


def report(
    txn: Transaction,
    shared: ReplicatedTable,
    key: bytes,
    other: str,
    fields: list[str],
    ours: Any,
    theirs: Any,
    kept: Any,
) -> None:
    """Raise the alarm, and emit an event with the records."""
    name = shared.name(key, ours or theirs)
    alarm(txn, shared, name, other)
    data = {"kind": shared.noun, "name": name, "other_gateway": other, "fields": fields}
    records = {} if shared.private else msgspec.to_builtins({"ours": ours, "theirs": theirs, "kept": kept})
    event = txn.emit("site.conflict", name, data | records)
    if shared.noun in ("tray", "cell", "order"):
        append(txn, event, [(shared.noun, name)])


def alarm(txn: Transaction, shared: ReplicatedTable, name: str, other: str) -> None:
    text = f"{shared.noun} {quoted(name)} was changed both here and on gateway {quoted(other)}; check it"
    own, instance = txn.settings.gateway_id, f"{shared.noun} {name}"
    if next(islice(ALARMS.scan(txn, (own, CONFLICT)), _MOST_ALARMS - 1, None), None):
        set_alarm(txn, own, CONFLICT, "there are more conflicts than alarms; see the site.conflict events", "more")
    else:
        set_alarm(txn, own, CONFLICT, text, instance, kind=shared.noun, name=name)


def too_large(txn: Transaction, shared: ReplicatedTable, key: bytes) -> None:
    name = shared.name(key, shared.read(txn, key))
    text = f"{shared.noun} {quoted(name)} is too large to share; raise the server's max_payload, then resync"
    set_alarm(txn, txn.settings.gateway_id, TOO_LARGE, text, f"{shared.noun} {name}")


def clear(txn: Transaction, code: str, **more: Any) -> int:
    own = txn.settings.gateway_id
    return sum(clear_alarm(txn, own, code, each.instance, **more) for each in list(ALARMS.scan(txn, (own, code))))
