"""Equipment: who is there, whether it is online, and its state in the one vocabulary."""

from typing import Any, Literal

from msgspec import Struct, field

from gateway.base.errors import NotFound, OverLimit, Refusal, quoted
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View

State = Literal["Running", "Waiting", "Down", "Maintenance", "Alerting"]


class Equipment(Struct, omit_defaults=True):
    code: str
    workplace: str
    name: str = ""
    protocol: str = ""  # empty until its first contact
    online: bool = False
    state: State | None = None
    device_state: str = ""  # the device's own word
    state_since: float = 0
    details: dict[str, Any] = field(default_factory=dict)  # what it has said about itself


EQUIPMENT = Table("equipment", Equipment, counted=True)


def require(view: View, code: str) -> Equipment:
    found = EQUIPMENT.get(view, code)
    if found is None:
        raise NotFound(f"there is no equipment {quoted(code)}")
    return found


def define(txn: Transaction, code: str, workplace: str = "", name: str = "") -> Equipment:
    """Register equipment, or change it. What is left empty stays as it is."""
    known = EQUIPMENT.get(txn, code)
    if known is None:
        if EQUIPMENT.count(txn) >= txn.settings.limits.equipment:
            raise OverLimit("equipment codes", "equipment", txn.settings.limits.equipment)
        kind, equipment = "equipment.registered", Equipment(code, workplace or code, name)
    elif (workplace or known.workplace, name or known.name) != (known.workplace, known.name):
        kind, equipment = "equipment.updated", known
        equipment.workplace, equipment.name = workplace or known.workplace, name or known.name
    else:
        return known
    EQUIPMENT.put(txn, code, equipment)
    txn.emit(kind, code, {"equipment": code, "workplace": equipment.workplace, "name": equipment.name})
    return equipment


def define_configured(txn: Transaction) -> None:
    for each in txn.settings.equipment:
        define(txn, each.code, each.workplace, each.name)


def contact(txn: Transaction, code: str, protocol: str, online: bool = True, **details: Any) -> Equipment:
    """Take note that equipment has spoken: register it if that is allowed, and bring it online."""
    equipment = EQUIPMENT.get(txn, code)
    if equipment is None:
        if txn.settings.unknown_equipment == "refuse":
            raise Refusal(f"equipment {quoted(code)} is not registered; add it to the gateway's [[equipment]]")
        equipment = define(txn, code)
    news = {key: value for key, value in details.items() if equipment.details.get(key) != value}
    if news or (equipment.protocol, equipment.online) != (protocol, online):
        changed = equipment.online != online
        equipment.protocol, equipment.online = protocol, online
        equipment.details |= news
        EQUIPMENT.put(txn, code, equipment)
        if changed:
            _announce_link(txn, equipment, details)
    return equipment


def set_offline(txn: Transaction, code: str, reason: str) -> None:
    """The state stays as it was last heard."""
    equipment = EQUIPMENT.get(txn, code)
    if equipment and equipment.online:
        equipment.online = False
        EQUIPMENT.put(txn, code, equipment)
        _announce_link(txn, equipment, {"reason": reason})


def set_all_offline(txn: Transaction, reason: str) -> None:
    for equipment in EQUIPMENT.scan(txn):
        if equipment.online:
            set_offline(txn, equipment.code, reason)


def set_state(txn: Transaction, code: str, state: State, device_state: str = "", **more: Any) -> None:
    """Record a state that was reported or worked out. `more` goes into the event."""
    equipment = require(txn, code)
    previous = equipment.state
    if state != previous:
        equipment.state_since = txn.now
    equipment.state, equipment.device_state = state, device_state
    EQUIPMENT.put(txn, code, equipment)
    data = {"equipment": code, "state": state, "previous": previous, "device_state": device_state}
    txn.emit("equipment.state", code, more | data)


def _announce_link(txn: Transaction, equipment: Equipment, more: dict[str, Any]) -> None:
    data = {"equipment": equipment.code, "online": equipment.online, "protocol": equipment.protocol}
    txn.emit("equipment.link", equipment.code, more | data)
