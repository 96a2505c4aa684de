"""Finds the way to a piece of equipment for a command of the operator API."""

from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple

from gateway.errors import Offline, Refusal, quoted
from gateway.plant import equipment
from gateway.store.store import Store


class Order(NamedTuple):
    """What a client wants a piece of equipment to do."""

    equipment: str
    name: str
    channel: int | None
    fields: dict[str, Any]
    by: str


Commander = Callable[[Order], Awaitable[dict[str, Any]]]
"""Sends an order and returns the answer, or raises `Refusal`, `Offline` or `NoAnswer`."""


class Commands:
    def __init__(self, store: Store) -> None:
        self.by_protocol: dict[str, Commander] = {}
        self._store = store

    async def send(self, order: Order) -> dict[str, Any]:
        protocol = equipment.require(self._store.view(), order.equipment).protocol
        if not protocol:
            raise Offline(f"equipment {quoted(order.equipment)} has never been online")
        if protocol not in self.by_protocol:
            raise Refusal(f"equipment {quoted(order.equipment)} speaks {protocol}, which has no commands")
        return await self.by_protocol[protocol](order)
