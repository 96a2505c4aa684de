"""The end of the traffic log: what devices sent, and the replies."""

from twisted.internet.defer import DeferredLock

from gateway.app.gateway import Gateway
from gateway.logs.search import TrafficFilter, latest
from gateway.web.call import Call


def add_routes(gateway: Gateway) -> None:
    log, one_at_a_time = gateway.traffic.log, DeferredLock()  # searches must not take all the threads

    @gateway.api.route("GET", "/api/v1/traffic", query=("device", "problems", "contains", "limit"))
    async def list_traffic(call: Call) -> object:
        """The end of the traffic log.

        `device` is a code or an address, `contains` any part of a line, and `problems=1` keeps refusals and repairs.
        """
        wanted = TrafficFilter(call.query("device"), bool(call.number("problems", 0, 0, 1)), call.query("contains"))
        limit = call.limit()
        await log.flush()
        lines = await one_at_a_time.run(lambda: gateway.runtime.in_thread(latest, log.folder, wanted, limit))
        return {"items": [line._asdict() for line in lines], "logged": log.enabled}
