"""Finds the way to a piece of equipment, on this gateway or another of the site, for the operator API."""

from collections.abc import Awaitable, Callable, Iterator
from typing import Any, NamedTuple, Protocol

from gateway.base.errors import Offline, Refusal, quoted
from gateway.plant.equipment import equipment
from gateway.plant.equipment.equipment import Equipment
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


class Placed(NamedTuple):
    """Equipment, and the gateway that has it."""

    equipment: Equipment
    gateway: str
    local: bool
    stale: bool  # that gateway is not being heard


class Site(Protocol):
    """The gateways that this one works with."""

    def find(self, code: str) -> Placed | None:
        """The gateway that holds the connection, or else the one that held it last."""

    def equipment(self, after: str | None) -> Iterator[Placed]:
        """Each code once, in order."""

    async def ask(self, placed: Placed, question: str, arguments: list[Any]) -> Any:
        """What another gateway's `Commands.answers[question]` returns or raises; or `Offline`, or `NoAnswer`."""


class Commands:
    def __init__(self, store: Store) -> None:
        self.by_protocol: dict[str, Commander] = {}
        self.site: Site | None = None
        # What can be asked about equipment: plain or async functions of its code and further JSON values.
        self.answers: dict[str, Callable[..., Any]] = {"command": lambda *order: self._send_here(Order(*order))}
        self._store = store

    async def send(self, order: Order) -> dict[str, Any]:
        answer: dict[str, Any] = await self.ask("command", *order)
        return answer

    async def ask(self, question: str, code: str, *arguments: Any) -> Any:
        """Have the gateway that holds a piece of equipment answer a question about it."""
        placed = self.site.find(code) if self.site else None
        if self.site and placed and not placed.local:
            return await self.site.ask(placed, question, [code, *arguments])
        return await self.answer(question, code, *arguments)

    async def answer(self, question: str, *arguments: Any) -> Any:
        """Answer on this gateway, wherever the equipment is."""
        answer = self.answers[question](*arguments)
        return await answer if isinstance(answer, Awaitable) else answer

    async def _send_here(self, order: Order) -> dict[str, Any]:
        protocol = equipment.require(self._store.view(), order.equipment).protocol
        if not protocol:
            raise Offline(f"equipment {quoted(order.equipment)} has never been online")
        if protocol not in self.by_protocol:
            raise Refusal(f"equipment {quoted(order.equipment)} speaks {protocol}, which has no commands")
        return await self.by_protocol[protocol](order)
