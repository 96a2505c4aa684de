"""Reports that two gateways changed one record: an alarm, and an event with both versions."""

from itertools import islice
from typing import Any, Unpack

from gateway.plant import history
from gateway.plant.equipment.alarms import ALARMS
from gateway.plant.equipment.events import AlarmDetails
from gateway.plugin import Transaction, clear_alarm, quoted, set_alarm
from plugins.nats.catalogue import ReplicatedTable
from plugins.nats.events import SiteConflict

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
    data = SiteConflict(shared.noun, name, other, fields)
    if not shared.private:
        data.ours, data.theirs, data.kept = ours, theirs, kept
    history.publish(txn, name, data, [(shared.noun, name)] if shared.noun in ("tray", "cell", "order") else [])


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


def clear(txn: Transaction, code: str, **details: Unpack[AlarmDetails]) -> int:
    own = txn.settings.gateway_id
    return sum(clear_alarm(txn, own, code, each.instance, **details) for each in list(ALARMS.scan(txn, (own, code))))
