"""The events of the ERP interface."""

from gateway.plugin import EventCatalogue, EventData

EVENTS = EventCatalogue()


@EVENTS.add("erp.downloaded", "ERP download")
class ErpDownloaded(EventData):
    """A document from the ERP was applied."""

    kind: str
    records: int
    by: str


class QueuedMessage(EventData):
    """The data of the private event that queues one finished message for an ERP."""

    id: str
    series: str
    serial: int
    xml: str
