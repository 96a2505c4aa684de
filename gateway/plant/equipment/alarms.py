"""The alarms that are active. Their past is in the journal."""

from typing import Any

from msgspec import Struct, field

from gateway.store.table import Table
from gateway.store.transaction import Transaction


class Alarm(Struct, omit_defaults=True):
    equipment: str  # the gateway's own alarms carry its id here
    code: str
    text: str
    since: float
    instance: str = ""  # tells apart alarms with one code that are active together
    details: dict[str, Any] = field(default_factory=dict)


ALARMS = Table("alarms", Alarm, counted=True)  # by equipment, code and instance


def set_alarm(txn: Transaction, equipment: str, code: str, text: str, instance: str = "", **details: Any) -> bool:
    """Raise an alarm, or change its wording. Return whether anything changed. `details` go into the event."""
    active = ALARMS.get(txn, (equipment, code, instance))
    if active and (active.text, active.details) == (text, details):
        return False
    alarm = Alarm(equipment, code, text, active.since if active else txn.now, instance, details)
    ALARMS.put(txn, (equipment, code, instance), alarm)
    _announce(txn, "alarm.set", alarm, {})
    return True


def clear_alarm(txn: Transaction, equipment: str, code: str, instance: str = "", **more: Any) -> bool:
    """Return whether the alarm was active."""
    active = ALARMS.get(txn, (equipment, code, instance))
    if active:
        ALARMS.delete(txn, (equipment, code, instance))
        _announce(txn, "alarm.cleared", active, more)
    return active is not None


def _announce(txn: Transaction, kind: str, alarm: Alarm, more: dict[str, Any]) -> None:
    data = alarm.details | more | {"equipment": alarm.equipment, "code": alarm.code, "text": alarm.text}
    txn.emit(kind, alarm.equipment, data | ({"instance": alarm.instance} if alarm.instance else {}))
