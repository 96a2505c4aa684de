"""The alarms that are active, and the latest that have cleared."""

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

    def fields(self) -> dict[str, Any]:
        return self.details | {name: getattr(self, name) for name in ("equipment", "code", "text", "instance")}

    def contains(self, part: str) -> bool:
        """Whether its equipment, code or text holds this, in any letter case."""
        return part.casefold() in f"{self.equipment}\n{self.code}\n{self.text}".casefold()


class ClearedAlarm(Struct, array_like=True):
    """An alarm that has ended."""

    number: int  # counts up from 1
    alarm: Alarm
    until: float
    duration_s: float
    sequence: int  # of its event `alarm.cleared`


MOST_CLEARED = 10_000
_KEPT_TEXT, _KEPT_DETAILS = 200, ("channel", "tray", "destination")  # the event has the rest

ALARMS = Table("alarms", Alarm, counted=True)  # by equipment, code and instance
CLEARED = Table("alarms.cleared", ClearedAlarm)  # by number
_LAST_CLEARED = Table("alarms.cleared.last", int)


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
        event = txn.publish(equipment, AlarmCleared(equipment, code, active.text, details, instance or UNSET))
        _keep_cleared(txn, active, event.sequence)
    return active is not None


def _keep_cleared(txn: Transaction, alarm: Alarm, sequence: int) -> None:
    number = (_LAST_CLEARED.get(txn, ()) or 0) + 1
    alarm.text = alarm.text[:_KEPT_TEXT]
    alarm.details = {name: alarm.details[name] for name in _KEPT_DETAILS if name in alarm.details}
    CLEARED.put(txn, number, ClearedAlarm(number, alarm, txn.now, txn.clock.elapsed_s(alarm.since), sequence))
    _LAST_CLEARED.put(txn, (), number)
    if number > MOST_CLEARED:
        CLEARED.delete(txn, number - MOST_CLEARED)
