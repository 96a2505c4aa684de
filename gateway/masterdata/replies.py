"""What the operator API shows of master data, for its description."""

from msgspec import Struct

from gateway.plant.production.order_records import Phase
from gateway.plant.staff.staff import Skill


class Person(Struct):
    """A member of staff."""

    id: str
    number: str
    first_name: str
    last_name: str
    identification: str
    cards: list[str]
    level: int
    skills: list[Skill]
    active: bool
    protected: bool
    cost_center: str
    has_password: bool


class _Planned(Struct):
    id: str
    number: str
    split: str
    description: str
    material: str
    target_quantity: float
    unit: str


class PlannedOperation(_Planned):
    """One step of an order's route."""

    sequence: str
    process: str
    workplace: str
    group: str
    setup_s: float
    time_per_unit_s: float
    phase: Phase


class PlannedOrder(_Planned):
    """An order with its route."""

    client: str
    company_code: str
    plant: str
    system_id: str
    priority: str
    start: str | None
    end: str | None
    operations: list[PlannedOperation]
