"""The alarm for requests that a MOM has refused. It lasts as long as their dead letters do."""

from itertools import islice

from msgspec import Struct

from gateway.delivery.records import DEAD_LETTERS, REPLAYS
from gateway.plant.equipment.alarms import ALARMS
from gateway.plugin import Event, Table, Transaction, clear_alarm, set_alarm
from plugins.machine_integration.events import MomRequest

ALARM = "mom-refused"
_CHECKED_AT_ONCE = 200


class _Refused(Struct, array_like=True):
    destination: str
    equipment: str


_REFUSED = Table("machine_integration.refused", _Refused)  # by destination and equipment
_LETTERS = Table("machine_integration.letters", int)  # by destination, equipment and sequence


def raise_alarm(txn: Transaction, destination: str, event: Event, reason: str) -> None:
    code, interface = event.subject, MomRequest.of(event).interface or "EqptStatus"
    _REFUSED.put(txn, (destination, code), _Refused(destination, code))
    _LETTERS.put(txn, (destination, code, event.sequence), event.sequence)
    if not ALARMS.has(txn, (code, ALARM, destination)):
        text = f'{interface} is a dead letter of destination "{destination}": {reason[:300]}'
        set_alarm(txn, code, ALARM, text, destination, destination=destination)


def clear_settled(txn: Transaction) -> None:
    """Clear the alarm of equipment whose dead letters have all been delivered after all, or discarded."""
    for each in _REFUSED.scan(txn):
        key = (each.destination, each.equipment)
        for sequence in islice(_LETTERS.scan(txn, key), _CHECKED_AT_ONCE):
            if DEAD_LETTERS.has(txn, (each.destination, sequence)) or REPLAYS.has(txn, (each.destination, sequence)):
                break
            _LETTERS.delete(txn, (*key, sequence))
        if _LETTERS.first(txn, key) is None:
            _REFUSED.delete(txn, key)
            clear_alarm(txn, each.equipment, ALARM, each.destination)
