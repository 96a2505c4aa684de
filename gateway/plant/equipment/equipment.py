"""The register of equipment: whether each piece is online, and its state in the common vocabulary."""

from collections.abc import Iterable
from typing import Any, Unpack

from msgspec import Struct, field

from gateway.base.errors import NotFound, OverLimit, Refusal, quoted
from gateway.config.settings import EquipmentSettings
from gateway.plant.equipment.events import (
    EquipmentControl,
    EquipmentLink,
    EquipmentRegistered,
    EquipmentState,
    EquipmentUpdated,
    LinkDetails,
    LinkLostInCrash,
    State,
    StateDetails,
)
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View


class Equipment(Struct, omit_defaults=True):
    """A machine, cabinet or device, under its code."""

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


def is_offline(view: View, code: str) -> bool:
    """Whether equipment is registered, and not online."""
    found = EQUIPMENT.get(view, code)
    return found is not None and not found.online


def define(txn: Transaction, code: str, workplace: str = "", name: str = "") -> Equipment:
    """Register equipment, or change it. What is left empty stays as it is."""
    known = EQUIPMENT.get(txn, code)
    if known is None:
        if EQUIPMENT.count(txn) >= txn.settings.limits.equipment:
            raise OverLimit("equipment codes", "equipment", txn.settings.limits.equipment)
        equipment = Equipment(code, workplace or code, name)
    elif (workplace or known.workplace, name or known.name) != (known.workplace, known.name):
        equipment = known
        equipment.workplace, equipment.name = workplace or known.workplace, name or known.name
    else:
        return known
    EQUIPMENT.put(txn, code, equipment)
    txn.publish(code, (EquipmentUpdated if known else EquipmentRegistered)(code, equipment.workplace, equipment.name))
    return equipment


def define_all(txn: Transaction, listed: Iterable[EquipmentSettings]) -> None:
    for each in listed:
        define(txn, each.code, each.workplace, each.name)


def contact(
    txn: Transaction, code: str, protocol: str, online: bool = True, **details: Unpack[LinkDetails]
) -> Equipment:
    """Record a message from equipment: register it if the settings allow that, and bring it online."""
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
            txn.publish(code, EquipmentLink(code, online, protocol, details))
    return equipment


def set_default_name(txn: Transaction, code: str, name: str) -> None:
    """Name registered equipment, unless it has a name."""
    if not require(txn, code).name:
        define(txn, code, name=name)


def set_offline(txn: Transaction, code: str, reason: str) -> None:
    """Take equipment offline. Its state stays as it was last reported."""
    _set_offline(txn, EQUIPMENT.get(txn, code), reason, EquipmentLink)


def set_all_offline(txn: Transaction, after_crash: bool) -> None:
    """For the gateway's stop, and for its start: whatever is online then was left so by a crash."""
    for equipment in EQUIPMENT.scan(txn):
        if after_crash:
            _set_offline(txn, equipment, "the gateway restarted", LinkLostInCrash)
        else:
            _set_offline(txn, equipment, "the gateway stopped", EquipmentLink)


def set_state(txn: Transaction, code: str, state: State, device_state: str = "", **more: Unpack[StateDetails]) -> None:
    """Record a state that was reported or worked out. `device_state` is the device's own word."""
    equipment = require(txn, code)
    previous = equipment.state
    if state != previous:
        equipment.state_since = txn.now
    equipment.state = state
    equipment.device_state = device_state
    EQUIPMENT.put(txn, code, equipment)
    txn.publish(code, EquipmentState(code, state, previous, device_state, more))


def set_control_state(txn: Transaction, code: str, state: str, **more: Unpack[StateDetails]) -> None:
    """Record who controls registered equipment, in a word such as Manual or Auto."""
    equipment = require(txn, code)
    contact(txn, code, equipment.protocol, equipment.online, control_state=state)
    txn.publish(code, EquipmentControl(code, state, equipment.details.get("control_state"), more))


def _set_offline(txn: Transaction, equipment: Equipment | None, reason: str, event: type[EquipmentLink]) -> None:
    if equipment and equipment.online:
        equipment.online = False
        EQUIPMENT.put(txn, equipment.code, equipment)
        txn.publish(equipment.code, event(equipment.code, False, equipment.protocol, {}, reason))
