"""The journal."""

from gateway.app.gateway import Gateway
from gateway.store.events import Event, TypeFilter
from gateway.web.call import Call
from gateway.web.page import Page


def add_routes(gateway: Gateway) -> None:
    @gateway.api.route("GET", "/api/v1/events", query=("after", "limit", "type"))
    async def list_events(call: Call) -> object:
        """CloudEvents, oldest first. `after` is a sequence; `type` is a comma list and may have a `*`."""
        patterns = [each for given in call.queries("type") for each in given.split(",") if each]
        wanted = TypeFilter([each for each in patterns[:50] if not each.startswith("_")] if patterns else ["*"])
        journal, limit = gateway.store.journal, call.limit()
        position, head = call.number("after", 0), journal.head.sequence
        page: Page[Event] = Page(limit, gateway.events.to_cloudevent, lambda event: f"{event.sequence:020}")
        while True:
            events, position = journal.read(position, wanted, limit - len(page.items))
            if not all(map(page.add, events)) or position >= head:
                return page.body()
            if len(page.items) >= limit:
                return page.body() | {"next": f"{position:020}"}
            await gateway.runtime.sleep(0)
