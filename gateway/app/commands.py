"""Routes the API's commands and queries to the gateway and the plugin that hold a piece of equipment."""

from collections.abc import Awaitable, Callable, Iterator
from typing import Any, NamedTuple, Protocol

from gateway.base.errors import Offline, Refusal, quoted
from gateway.plant.equipment import equipment
from gateway.plant.equipment.equipment import Equipment
from gateway.store.store import Store


class CommandRequest(NamedTuple):
    """What a client wants a piece of equipment to do. `by` is the client's id."""

    equipment: str
    name: str
    channel: int | None
    fields: dict[str, Any]
    by: str


CommandHandler = Callable[[CommandRequest], Awaitable[dict[str, Any]]]
"""Sends an order and returns the answer, or raises `Refusal`, `Offline` or `NoAnswer`."""


class EquipmentLocation(NamedTuple):
    """Equipment, and the gateway that holds its connection."""

    equipment: Equipment
    gateway: str
    local: bool
    stale: bool  # that gateway is not being heard


class PeerDirectory(Protocol):
    """The other gateways of the site, and their equipment."""

    def find(self, code: str) -> EquipmentLocation | None:
        """The gateway that holds the connection, or else the one that held it last."""

    def equipment(self, after: str | None) -> Iterator[EquipmentLocation]:
        """Each code once, in order."""

    async def call(self, placed: EquipmentLocation, method: str, arguments: list[Any]) -> Any:
        """What another gateway's `CommandRouter.answers[question]` returns or raises; or `Offline`, or `NoAnswer`."""


class CommandRouter:
    """Calls a handler on this gateway, or on the one in the site that holds the equipment."""

    def __init__(self, store: Store) -> None:
        self.by_protocol: dict[str, CommandHandler] = {}
        self.site: PeerDirectory | None = None
        # What can be asked about equipment: plain or async functions of its code and further JSON values.
        self.handlers: dict[str, Callable[..., Any]] = {
            "command": lambda *command: self._send_here(CommandRequest(*command))
        }
        self._store = store

    async def send(self, command: CommandRequest) -> dict[str, Any]:
        answer: dict[str, Any] = await self.call("command", *command)
        return answer

    async def call(self, method: str, code: str, *arguments: Any) -> Any:
        """Have the gateway that holds a piece of equipment answer a question about it."""
        placed = self.site.find(code) if self.site else None
        if self.site and placed and not placed.local:
            return await self.site.call(placed, method, [code, *arguments])
        return await self.call_here(method, code, *arguments)

    async def call_here(self, method: str, *arguments: Any) -> Any:
        """Answer on this gateway, wherever the equipment is."""
        answer = self.handlers[method](*arguments)
        return await answer if isinstance(answer, Awaitable) else answer

    async def _send_here(self, command: CommandRequest) -> dict[str, Any]:
        protocol = equipment.require(self._store.view(), command.equipment).protocol
        if not protocol:
            raise Offline(f"equipment {quoted(command.equipment)} has never been online")
        if protocol not in self.by_protocol:
            raise Refusal(f"equipment {quoted(command.equipment)} speaks {protocol}, which has no commands")
        return await self.by_protocol[protocol](command)
