"""The journal."""

from gateway.app.gateway import Gateway
from gateway.store.events import Event, TypeFilter
from gateway.web.call import Call


def add_routes(gateway: Gateway) -> None:
    @gateway.api.route("GET", "/api/v1/events", query=("after", "limit", "type"))
    async def list_events(call: Call) -> object:
        """CloudEvents, oldest first. `after` is a sequence; `type` is a comma list and may have a `*`."""
        patterns = [each for given in call.queries("type") for each in given.split(",") if each]
        wanted = TypeFilter([each for each in patterns[:50] if not each.startswith("_")] if patterns else ["*"])
        journal, limit = gateway.store.journal, call.limit()
        position, head = call.number("after", 0), journal.head.sequence
        found: list[Event] = []
        while True:
            events, position = journal.read(position, wanted, limit - len(found))
            found += events
            if position >= head or len(found) >= limit:
                break
            await gateway.runtime.sleep(0)
        more = {"next": f"{position:020}"} if position < head else {}
        return {"items": [gateway.events.to_cloudevent(event) for event in found], **more}
