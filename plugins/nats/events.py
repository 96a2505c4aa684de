"""The event of a site of several gateways."""

from typing import Any

from msgspec import UNSET

from gateway.plugin import EventCatalogue, EventData

EVENTS = EventCatalogue()


@EVENTS.add("site.conflict", "Conflict")
class SiteConflict(EventData):
    """Two gateways changed one record. The three versions are left out for staff."""

    kind: str
    name: str
    other_gateway: str
    fields: list[str]
    ours: Any = UNSET
    theirs: Any = UNSET
    kept: Any = UNSET
