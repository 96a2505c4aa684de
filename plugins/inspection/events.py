"""The event that only this dialect has."""

from gateway.plugin import EventCatalogue, EventData, Provenance

EVENTS = EventCatalogue()


@EVENTS.add("inspection.status", "Unknown status")
class UnknownStatus(EventData):
    """A device reported a status code that stands for no state."""

    equipment: str
    type: str
    code: str
    changed_at: str
    provenance: Provenance
