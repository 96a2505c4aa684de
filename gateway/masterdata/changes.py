"""The bodies with which the operator API changes master data."""

from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from gateway.errors import BadInput, quoted
from gateway.intake.shapes import Identifier
from gateway.masterdata.columns import LONGEST_TEXT
from gateway.masterdata.kind import Record

Text = Annotated[str, Meta(max_length=LONGEST_TEXT)]
Pieces = Annotated[int, Meta(ge=0, le=10**9)]
Quantity = Annotated[float, Meta(ge=0, lt=1e15)]
Seconds = Annotated[float, Meta(ge=0, le=1e9)]
Time = Annotated[str, Meta(description="ISO 8601, or empty for none.", examples=["2026-03-02T08:00:00+08:00"])]
_MOST_ITEMS = Meta(max_length=1000)


class Change(Struct, kw_only=True, omit_defaults=True):
    def record(self, **key: str) -> Record:
        """The fields that were given, and the key from the path."""
        for name, value in key.items():
            if value != value.strip():
                raise BadInput(f"{name}: {quoted(value)} has spaces around it; leave them out")
        given: dict[str, Any] = msgspec.to_builtins(self)
        return given | key


class EquipmentChange(Change):
    """A field that is empty or left out stays as it is."""

    workplace: Identifier | None = None
    name: Identifier | None = None


class SkillChange(Change):
    code: Identifier
    level: Annotated[int, Meta(ge=1, le=4)] = 1
    description: Text = ""


class StaffChange(Change):
    """Fields that are left out stay as they are. An empty password takes it away."""

    first_name: Identifier | None = None
    last_name: Identifier | None = None
    identification: Identifier | None = None
    cards: Annotated[list[Identifier], _MOST_ITEMS] | None = None
    level: Annotated[int, Meta(ge=0, le=4)] | None = None
    skills: Annotated[list[SkillChange], _MOST_ITEMS] | None = None
    active: bool | None = None
    protected: bool | None = None
    cost_center: Identifier | None = None
    password: Text | None = None


class ParameterChange(Change):
    code: Identifier
    type: Identifier = "1"
    target: Text = ""
    unit: Identifier = ""
    lower_control: Text = ""
    upper_control: Text = ""
    lower_spec: Text = ""
    upper_spec: Text = ""
    description: Text = ""
    available: bool = True


class ParameterSetChange(Change):
    """Fields that are left out stay as they are. Equipment that is named leaves the set that it had."""

    equipment: Annotated[list[Identifier], _MOST_ITEMS] | None = None
    product: Text | None = None
    version: Identifier | None = None
    first_articles: Pieces | None = None
    tuning_pieces: Pieces | None = None
    parameters: Annotated[list[ParameterChange], _MOST_ITEMS] | None = None


class RouteStep(Change):
    """Without a number, steps are numbered 0010, 0020 and so on."""

    number: Identifier | None = None
    split: Identifier | None = None
    sequence: Identifier | None = None
    process: Identifier | None = None
    workplace: Identifier | None = None
    group: Identifier | None = None
    description: Text | None = None
    target_quantity: Quantity | None = None
    setup_s: Seconds | None = None
    time_per_unit_s: Seconds | None = None


class OrderWithRoute(Change):
    """Fields that are left out stay as they are. `operations` is the whole route."""

    description: Text | None = None
    material: Identifier | None = None
    target_quantity: Quantity | None = None
    unit: Identifier | None = None
    start: Time | None = None
    end: Time | None = None
    priority: Identifier | None = None
    operations: Annotated[list[RouteStep], _MOST_ITEMS] | None = None
