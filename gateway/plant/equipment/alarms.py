"""The alarms that are active. Their past is in the journal."""

from typing import Any, Unpack, cast

from msgspec import UNSET, Struct, field

from gateway.plant.equipment.events import AlarmCleared, AlarmDetails, AlarmSet
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View


class Alarm(Struct, omit_defaults=True):
    """An active alarm."""

    equipment: str  # the gateway's own alarms carry its id here
    code: str
    text: str
    since: float
    instance: str = ""  # tells apart alarms with one code that are active together
    details: dict[str, Any] = field(default_factory=dict)


ALARMS = Table("alarms", Alarm, counted=True)  # by equipment, code and instance


def active_alarms(view: View, equipment: str) -> list[Alarm]:
    """The active alarms of one piece of equipment, by code and instance."""
    return list(ALARMS.scan(view, equipment))


def set_alarm(
    txn: Transaction, equipment: str, code: str, text: str, instance: str = "", **details: Unpack[AlarmDetails]
) -> bool:
    """Raise an alarm, or change its text or details. Return whether anything changed."""
    active = ALARMS.get(txn, (equipment, code, instance))
    if active and (active.text, active.details) == (text, details):
        return False
    alarm = Alarm(equipment, code, text, active.since if active else txn.now, instance, dict(details))
    ALARMS.put(txn, (equipment, code, instance), alarm)
    txn.publish(equipment, AlarmSet(equipment, code, text, details, instance or UNSET))
    return True


def clear_alarm(txn: Transaction, equipment: str, code: str, instance: str = "", **more: Unpack[AlarmDetails]) -> bool:
    """Clear an alarm, and return whether it was active. The event has the alarm's details too."""
    active = ALARMS.get(txn, (equipment, code, instance))
    if active:
        ALARMS.delete(txn, (equipment, code, instance))
        details = cast(AlarmDetails, {**active.details, **more})
        txn.publish(equipment, AlarmCleared(equipment, code, active.text, details, instance or UNSET))
    return active is not None
