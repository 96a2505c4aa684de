"""The bays of formation and grading equipment, each with a state of its own."""

from msgspec import Struct

from gateway.base.errors import OverLimit
from gateway.plant.equipment import equipment
from gateway.plant.equipment.events import LocationState, State, StateDetails
from gateway.store.table import Table
from gateway.store.transaction import Transaction

_PRECEDENCE: tuple[State, ...] = ("Running", "Alerting", "Waiting", "Maintenance", "Down")


class Location(Struct, array_like=True):
    """One bay and its last reported state."""

    location: str
    state: State
    device_state: str
    since: float


LOCATIONS = Table("locations", Location)  # by equipment and name
_STATE_COUNTS = Table("locations.census", dict[str, int])  # by equipment: how many of its locations are in each state


def set_state(txn: Transaction, code: str, name: str, state: State, device_state: str, details: StateDetails) -> None:
    """Record a location's state. The equipment takes the first state of `_PRECEDENCE` that any location is in."""
    known, counts = LOCATIONS.get(txn, (code, name)), _STATE_COUNTS.get(txn, code) or {}
    if known:
        counts[known.state] -= 1
    elif sum(counts.values()) >= txn.settings.limits.channels:
        raise OverLimit("locations of one piece of equipment", "channels", txn.settings.limits.channels)
    counts[state] = counts.get(state, 0) + 1
    _STATE_COUNTS.put(txn, code, counts)
    since = known.since if known and known.state == state else txn.now
    LOCATIONS.put(txn, (code, name), Location(name, state, device_state, since))
    txn.publish(code, LocationState(code, name, state, known.state if known else None, device_state, details))
    leading = next(each for each in _PRECEDENCE if counts.get(each))
    if leading != equipment.require(txn, code).state:
        equipment.set_state(txn, code, leading)


def delete_all(txn: Transaction, code: str) -> None:
    """Delete the locations of equipment that is retired."""
    for each in list(LOCATIONS.scan(txn, code)):
        LOCATIONS.delete(txn, (code, each.location))
    _STATE_COUNTS.delete(txn, code)
