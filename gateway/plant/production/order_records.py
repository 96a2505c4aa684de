"""What is stored of orders, their operations, and the materials that they make.

Times are milliseconds since 1970, and durations are milliseconds. `details` holds whatever else an ERP sent,
under the names that it used.
"""

from typing import Any, Literal

from msgspec import Struct, field

from gateway.plant.common.erp_key import NO_ERP_KEY, ErpKey
from gateway.plant.common.ids import make_id
from gateway.plant.common.localized_text import Text

Phase = Literal["RELEASED", "DISPATCHED", "SETUP", "PROCESSING", "INTERRUPTED", "COMPLETED", "CLOSED"]


class Product(Struct, omit_defaults=True):
    """What an order makes, by its ERP material number."""

    number: str
    description: Text = field(default_factory=dict)
    type: str = ""

    @property
    def id(self) -> str:
        return product_id(self.number)


class Order(Struct, omit_defaults=True):
    """Its ERP key, number and split are its identity."""

    number: str
    split: str = "0"
    erp_key: ErpKey = NO_ERP_KEY
    description: Text = field(default_factory=dict)
    material: str = ""  # its number
    target_quantity: float = 0
    unit: str = ""
    start_ms: int | None = None
    end_ms: int | None = None
    priority: str = ""
    user_fields: dict[str, str] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def id(self) -> str:
        return make_id("order", *self.erp_key.parts, self.number, self.split)


class Component(Struct, omit_defaults=True):
    """A material that an operation needs."""

    number: str
    position: str = ""
    description: Text = field(default_factory=dict)
    quantity: float = 0
    unit: str = ""
    user_fields: dict[str, str] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)


class ProductionTool(Struct, omit_defaults=True):
    """A tool or other resource that an operation needs."""

    number: str
    type: str = ""
    description: Text = field(default_factory=dict)
    quantity: float = 0
    unit: str = ""
    user_fields: dict[str, str] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)


class Operation(Struct, omit_defaults=True):
    """A step of an order, as it was planned. Its order, number and split are its identity."""

    order_id: str
    number: str
    split: str = "0"
    sequence: str = ""
    process: str = ""  # the code by which equipment knows this step
    description: Text = field(default_factory=dict)
    material: str = ""
    confirmation_number: str = ""
    workplace: str = ""
    group: str = ""  # any workplace of this group may carry it out
    target_quantity: float = 0
    unit: str = ""
    start_ms: int | None = None
    end_ms: int | None = None
    scheduled_start_ms: int | None = None
    scheduled_end_ms: int | None = None
    setup_ms: float = 0
    time_per_unit_ms: float = 0
    components: list[Component] = field(default_factory=list)
    tools: list[ProductionTool] = field(default_factory=list)
    user_fields: dict[str, str] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def id(self) -> str:
        return make_id("operation", self.order_id, self.number, self.split)


class Progress(Struct, omit_defaults=True):
    """Where an operation stands. It is kept apart from the plan, which the ERP may send again at any time."""

    phase: Phase = "RELEASED"
    since_ms: int = 0  # 0 until its first move
    workplace: str = ""  # the one that it was dispatched to or started at
    staff: str = ""  # the staff number of who is working on it


def product_id(number: str) -> str:
    return make_id("material", number)
