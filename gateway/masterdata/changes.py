"""The bodies with which the operator API changes master data."""

from typing import Annotated, Any, ClassVar

import msgspec
from msgspec import Meta

from gateway.base.errors import BadInput, quoted
from gateway.intake.coerce import Identifier, Message
from gateway.masterdata.columns import LONGEST_TEXT
from gateway.masterdata.sheet_spec import Record

Text = Annotated[str, Meta(max_length=LONGEST_TEXT)]
Reason = Annotated[str, Meta(max_length=500, pattern=r"\S", examples=["dented"])]
Pieces = Annotated[int, Meta(ge=0, le=10**9)]
Quantity = Annotated[float, Meta(ge=0, lt=1e15)]
Seconds = Annotated[float, Meta(ge=0, le=1e9)]
Time = Annotated[str, Meta(description="ISO 8601, or empty for none.", examples=["2026-03-02T08:00:00+08:00"])]
_MOST_ITEMS = Meta(max_length=1000)


def check_key(**key: str) -> None:
    """What devices and files send is trimmed, so a key with spaces around it would never be met."""
    for name, value in key.items():
        if value != value.strip():
            raise BadInput(f"{name}: {quoted(value)} has spaces around it; leave them out")


class Change(Message, kw_only=True, omit_defaults=True):
    """The base of a body that changes some fields of a record."""

    read_only: ClassVar[str] = ""  # what a GET shows besides, with spaces between: its answer may be sent back

    def __post_init__(self) -> None:
        """A misspelt field is refused, since passing it over would leave a cell OK that was to be held."""
        for name in self.extra or ():
            if name not in self.read_only.split():
                known = ", ".join(each for each in self.__struct_fields__ if each != "extra")
                raise ValueError(f"{name[:80]}: no such field; the fields are {known}")
        self.extra = None

    def record(self, **key: str) -> Record:
        """The fields that were given, and the key from the path."""
        check_key(**key)
        given: dict[str, Any] = msgspec.to_builtins(self)
        return given | key


class EquipmentChange(Change):
    """A field that is empty or left out stays as it is."""

    read_only: ClassVar = "code protocol online state device_state state_since last_heard clock_offset_s details"
    workplace: Identifier | None = None
    name: Identifier | None = None


class SkillChange(Change):
    """One skill of a person."""

    code: Identifier
    level: Annotated[int, Meta(ge=1, le=4)] = 1
    description: Text = ""


class StaffChange(Change):
    """Fields that are left out stay as they are. An empty password takes it away."""

    read_only: ClassVar = "number id has_password"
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
    """One parameter of a set."""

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

    read_only: ClassVar = "name"
    equipment: Annotated[list[Identifier], _MOST_ITEMS] | None = None
    product: Text | None = None
    version: Identifier | None = None
    first_articles: Pieces | None = None
    tuning_pieces: Pieces | None = None
    parameters: Annotated[list[ParameterChange], _MOST_ITEMS] | None = None


class RouteStep(Change):
    """Without a number, steps are numbered 0010, 0020 and so on."""

    read_only: ClassVar = "id material unit phase"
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

    read_only: ClassVar = "id number split client company_code plant system_id"
    description: Text | None = None
    material: Identifier | None = None
    target_quantity: Quantity | None = None
    unit: Identifier | None = None
    start: Time | None = None
    end: Time | None = None
    priority: Identifier | None = None
    operations: Annotated[list[RouteStep], _MOST_ITEMS] | None = None
