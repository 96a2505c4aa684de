"""The events that the Bridge API causes."""

from typing import Any

from gateway.plugin import EventCatalogue, EventData

EVENTS = EventCatalogue()


class DocumentEvent(EventData):
    """The base of the events about a document."""

    document: str
    name: str
    folder: str
    version: int
    by: str


@EVENTS.add("document.created", "Document created")
class DocumentCreated(DocumentEvent):
    """A document was created."""


@EVENTS.add("document.updated", "Document changed")
class DocumentUpdated(DocumentEvent):
    """A document was changed."""


@EVENTS.add("document.deleted", "Document deleted")
class DocumentDeleted(DocumentEvent):
    """A document was deleted."""


@EVENTS.add("tool_assembly.state", "Tool assembly state")
class AssemblyOrderState(EventData):
    """A tool assembly order was created, or changed its state."""

    assembly_order: str
    operation_id: str | None
    workplace: str
    state: str
    previous: str | None
    by: str


@EVENTS.add("external.event", "External event")
class ExternalEventPosted(EventData):
    """A client posted an event for the callbacks of others."""

    name: str
    object_type: str | None
    object_id: str
    occurred_at: str
    data: dict[str, Any]
    by: str
