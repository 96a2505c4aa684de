"""The events about the gateway itself."""

from gateway.store.event_types import EventCatalogue, EventData

EVENTS = EventCatalogue()


@EVENTS.add("destination.managed", "Destination managed")
class DestinationManaged(EventData):
    """Somebody parked, replayed or discarded events of a destination, or paused, resumed or removed it."""

    destination: str
    action: str
    events: int
    by: str


@EVENTS.add("source.managed", "Source managed")
class SourceManaged(EventData):
    """Somebody replayed or discarded rejects of a source."""

    source: str
    action: str
    messages: int
    by: str


@EVENTS.add("settings.reloaded", "Settings reloaded")
class SettingsReloaded(EventData):
    """The settings were read again. `needs_restart` names the changes that take effect only at the next start."""

    needs_restart: list[str]


@EVENTS.add("store.restored", "Store restored")
class StoreRestored(EventData):
    """The gateway has started on a backup. It has forgotten what followed the event with `backup_sequence`."""

    backup_sequence: str
