"""Sources and their rejects."""

from functools import partial
from typing import Any

import msgspec

from gateway.app.events import SourceManaged
from gateway.app.gateway import Gateway
from gateway.base.errors import BadInput, NotFound, quoted
from gateway.sources.rejects import REJECTS, Reject
from gateway.store.store import WritePriority
from gateway.store.transaction import Transaction
from gateway.web.call import LARGEST_PAGE, Call, whole_number

BASE = "/api/v1/sources"
_LAST = 2**62


def show_source(gateway: Gateway, name: str) -> dict[str, Any]:
    status = gateway.sources.status(name)
    return status | {"last_message": gateway.iso(status["last_message"])}


def add_routes(gateway: Gateway) -> None:
    route, sources, show = gateway.api.route, gateway.sources, partial(show_source, gateway)

    def show_reject(reject: Reject) -> object:
        head = {"id": reject.number, "time": gateway.iso(reject.time), "reason": reject.reason}
        return head | {"message": msgspec.json.decode(reject.content), "variables": reject.variables}

    def one(name: str, text: str) -> tuple[int, int]:
        number = whole_number("id", text, 1, _LAST)
        if not REJECTS.has(gateway.view(), (name, number)):
            raise NotFound(f"source {quoted(name)} has no reject {number}")
        return number, number

    async def audited(call: Call, name: str, action: str, count: int) -> dict[str, Any]:
        def record(txn: Transaction) -> None:
            txn.publish(name, SourceManaged(name, action, count, call.client))

        await gateway.store.write(record, priority=WritePriority.CLEANUP)
        return {action: count, "rejects": show(name)["rejects"] if name in sources.names() else 0}

    @route("GET", BASE, query=("limit", "after"))
    def list_sources(call: Call) -> object:
        """Every source: whether it is connected, its last error, and how many rejects it has."""
        return call.page((name for name in sources.names() if name > call.query("after")), show, str, LARGEST_PAGE)

    @route("GET", BASE + "/<name>")
    def get_source(call: Call, name: str) -> object:
        """One source."""
        return show(name)

    @route("GET", BASE + "/<name>/rejects", query=("limit", "after"))
    def list_rejects(call: Call, name: str) -> object:
        """The messages that could not be mapped, oldest first. `after` is an id."""
        sources.status(name)
        found = REJECTS.scan(gateway.view(), name, after=(name, call.number("after", 0)))
        return call.page(found, show_reject, lambda reject: reject.number)

    @route("POST", BASE + "/<name>/rejects/replay")
    @route("POST", BASE + "/<name>/rejects/<reject>/replay")
    async def replay_rejects(call: Call, name: str, reject: str = "") -> object:
        """Map all rejects again, or one. Those that still fail stay, with their new reason."""
        first, last = one(name, reject) if reject else (1, _LAST)
        return await audited(call, name, "replayed", await sources.replay(name, first, last))

    @route("DELETE", BASE + "/<name>/rejects", query=("through",))
    @route("DELETE", BASE + "/<name>/rejects/<reject>")
    async def discard_rejects(call: Call, name: str, reject: str = "") -> object:
        """Give up one reject, or all up to the id `through`, so that those which nobody has seen stay."""
        if not reject and not call.query("through"):
            raise BadInput("through: missing; give the id of the last reject to discard")
        first, last = one(name, reject) if reject else (1, call.number("through", 0))
        return await audited(call, name, "discarded", await sources.discard(name, first, last))
