"""Where in the plant an event happened."""

from typing import NamedTuple

from gateway.plant.equipment.equipment import EQUIPMENT
from gateway.plant.production.workplaces import WORKPLACES
from gateway.store.events import Event
from gateway.store.transaction import View


class Place(NamedTuple):
    """Equipment, its workplace, and that workplace's production line. What is not known is empty."""

    equipment: str
    workplace: str
    line: str


def place_of(view: View, event: Event) -> Place:
    """What the event names itself, and for the rest, the master data as it is now."""
    code, number = (_text(event.data.get(key)) for key in ("equipment", "workplace"))
    equipment = EQUIPMENT.get(view, code) if code else None
    number = number or (equipment.workplace if equipment else "")
    workplace = WORKPLACES.get(view, number) if number else None
    line = workplace.production_line if workplace else ""
    return Place(code, number, line or _text(equipment.details.get("line") if equipment else ""))


def _text(value: object) -> str:
    return value if isinstance(value, str) else ""
