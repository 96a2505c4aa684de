"""The events about the gateway itself."""

from gateway.store.event_types import EventCatalogue, EventData

EVENTS = EventCatalogue()


@EVENTS.add("destination.managed", "Destination managed")
class DestinationManaged(EventData):
    """Somebody parked, replayed or discarded events of a destination, or removed it."""

    destination: str
    action: str
    events: int
    by: str


@EVENTS.add("settings.reloaded", "Settings reloaded")
class SettingsReloaded(EventData):
    """The settings were read again. `needs_restart` names the changes that take effect only at the next start."""

    needs_restart: list[str]
