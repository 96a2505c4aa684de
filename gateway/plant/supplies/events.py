"""The events about materials, tools and wear parts."""

from typing import Any, Literal, TypedDict

from gateway.plant.common.provenance import Provenance
from gateway.plant.supplies.mounting import State
from gateway.store.event_types import EventCatalogue, EventData

Wear = Literal["ok", "warning", "worn_out"]

EVENTS = EventCatalogue()


class UseDetails(Provenance, total=False):
    """What a report of a use adds."""

    carrier: str
    cells: list[str]
    position: int
    port: int
    consumed_map: Any
    thrown_map: Any
    details: dict[str, Any]


class PartDetails(Provenance, total=False):
    """What a change to a part adds: the device's message, or the client."""

    by: str


class ToolLife(TypedDict):
    """How much of a tool's life is used."""

    used: float
    life: float | None
    warning: float | None
    wear: Wear


@EVENTS.add("material.updated", "Material changed")
class MaterialUpdated(EventData):
    """A reel or lot was blocked, released or given its material number."""

    material: str
    number: str
    blocked: bool
    reason: str
    by: str


@EVENTS.add("material.state", "Material state")
class MaterialState(EventData):
    """A machine loaded, mounted, unmounted or unloaded a material."""

    material: str
    equipment: str
    port: int | None
    state: State | None
    previous: State | None
    provenance: Provenance


@EVENTS.add("material.consumed", "Material used")
class MaterialConsumed(EventData):
    """A machine used a material on the product `serial`. If that is a tray, `cells` has those that shared it."""

    equipment: str
    serial: str
    order: str
    material: str
    number: str
    batch: bool
    port: int | None
    consumed: float
    thrown: float
    provenance: UseDetails


class ToolEvent(EventData):
    """The base of the events that give a tool's life."""

    tool: str
    used: float
    life: float | None
    warning: float | None
    wear: Wear


@EVENTS.add("tool.created", "Tool created")
class ToolCreated(ToolEvent):
    """A tool became known."""

    name: str
    by: str


@EVENTS.add("tool.updated", "Tool changed")
class ToolUpdated(ToolEvent):
    """A tool's name, life or use was set."""

    name: str
    by: str


@EVENTS.add("tool.used", "Tool used")
class ToolUsed(ToolEvent):
    """A machine used a tool on the product `serial`."""

    equipment: str
    serial: str
    amount: float
    provenance: UseDetails


@EVENTS.add("tool.wear", "Tool wear")
class ToolWear(ToolEvent):
    """A tool reached its warning level, or the end of its life."""

    equipment: str


@EVENTS.add("tool.state", "Tool state")
class ToolState(EventData):
    """A machine loaded, mounted, unmounted or unloaded a tool."""

    tool: str
    equipment: str
    port: int | None
    state: State | None
    previous: State | None
    provenance: Provenance


@EVENTS.add("tool.deleted", "Tool deleted")
class ToolDeleted(EventData):
    """A tool was deleted."""

    tool: str
    by: str


class PartEvent(EventData):
    """The base of the events about a wear part."""

    part: str
    name: str
    material: str
    remaining_life: float | None
    warning_life: float | None
    worn: bool
    equipment: str
    location: str
    provenance: PartDetails


@EVENTS.add("part.updated", "Part changed")
class PartUpdated(PartEvent):
    """A part was created, or its name, material or life was set."""


@EVENTS.add("part.mounted", "Part mounted")
class PartMounted(PartEvent):
    """A part was mounted."""


@EVENTS.add("part.unmounted", "Part removed")
class PartUnmounted(PartEvent):
    """A part was taken off `equipment`."""
