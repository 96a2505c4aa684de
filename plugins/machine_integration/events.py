"""The events that only this dialect has."""

from typing import Any

from msgspec import UNSET, UnsetType

from gateway.plugin import EventCatalogue, EventData, Provenance

EVENTS = EventCatalogue()


@EVENTS.add("equipment.mode", "Mode changed")
class EquipmentMode(EventData):
    """Equipment went online, or into tuning mode."""

    equipment: str
    mode: str
    provenance: Provenance


@EVENTS.add("equipment.key_flag", "KeyFlag raised")
class KeyFlagRaised(EventData):
    """An operator or a MOM queued a KeyFlag for one of the next heartbeats."""

    equipment: str
    flag: str
    by: str


@EVENTS.add("card.checked", "Card checked")
class CardChecked(EventData):
    """A card was shown to equipment. Its number is left out, since it is a key to the equipment."""

    equipment: str
    station: str
    accepted: bool
    staff: str | None
    provenance: Provenance


class MomRequest(EventData):
    """The data of the private event that queues a request for a MOM. `told` names a MOM that has it already."""

    interface: str
    request: dict[str, Any]
    told: str | UnsetType = UNSET
