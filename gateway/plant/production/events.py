"""The events about orders, operations, bookings and workplaces."""

from typing import TypedDict

from gateway.plant.production.booking_reasons import Quality
from gateway.plant.production.order_records import Phase
from gateway.store.event_types import EventCatalogue, EventData

EVENTS = EventCatalogue()


class OperationNames(TypedDict):
    """How every event about an operation names it."""

    order: str
    order_id: str
    operation: str
    operation_id: str


class OrderEvent(EventData):
    """The base of the events about an order."""

    order: str
    order_id: str
    split: str
    material: str
    target_quantity: float
    unit: str


@EVENTS.add("order.created", "Order created")
class OrderCreated(OrderEvent):
    """An order was created."""


@EVENTS.add("order.updated", "Order changed")
class OrderUpdated(OrderEvent):
    """An order was changed."""


@EVENTS.add("order.deleted", "Order deleted")
class OrderDeleted(OrderEvent):
    """An order was deleted."""


class OperationEvent(EventData):
    """The base of the events about an operation."""

    order: str
    order_id: str
    operation: str
    operation_id: str


@EVENTS.add("operation.created", "Operation created")
class OperationCreated(OperationEvent):
    """An operation was created."""


@EVENTS.add("operation.updated", "Operation changed")
class OperationUpdated(OperationEvent):
    """An operation was changed."""


@EVENTS.add("operation.deleted", "Operation deleted")
class OperationDeleted(OperationEvent):
    """An operation was deleted."""


@EVENTS.add("operation.rescheduled", "Rescheduled")
class OperationRescheduled(OperationEvent):
    """An operation was given new dates or a new workplace at the gateway."""

    workplace: str
    start_ms: int
    end_ms: int
    by: str


@EVENTS.add("operation.phase", "Phase changed")
class OperationPhase(OperationEvent):
    """An operation moved to another phase."""

    phase: Phase
    previous: Phase
    workplace: str
    staff: str
    by: str


@EVENTS.add("operation.quantity", "Quantity booked")
class OperationQuantity(OperationEvent):
    """A quantity was booked. A negative one takes back the booking in `corrects`. `total` is that of its quality."""

    booking: str
    workplace: str
    quality: Quality
    detail: str
    quantity: float
    total: float
    unit: str
    serial: str
    equipment: str
    staff: str
    by: str
    corrects: str | None
    corrects_sequence: int | None
    replaces: str | None


@EVENTS.add("result.given_up", "Result given up")
class ResultGivenUp(EventData):
    """A result that was waiting for its order was discarded, and will never be booked."""

    order: str
    equipment: str
    serial: str
    passed: bool
    by: str


class ProductEvent(EventData):
    """The base of the events about what orders make."""

    material: str
    material_id: str


@EVENTS.add("product.created", "Product created")
class ProductCreated(ProductEvent):
    """A product was created."""


@EVENTS.add("product.updated", "Product changed")
class ProductUpdated(ProductEvent):
    """A product was changed."""


@EVENTS.add("product.deleted", "Product deleted")
class ProductDeleted(ProductEvent):
    """A product was deleted."""


class WorkplaceEvent(EventData):
    """The base of the events about a workplace."""

    workplace: str
    workplace_id: str


@EVENTS.add("workplace.created", "Workplace created")
class WorkplaceCreated(WorkplaceEvent):
    """A workplace was created."""


@EVENTS.add("workplace.updated", "Workplace changed")
class WorkplaceUpdated(WorkplaceEvent):
    """A workplace was changed."""


@EVENTS.add("workplace.state", "Workplace state")
class WorkplaceState(WorkplaceEvent):
    """The operating state of a workplace changed."""

    state: str
    previous: str


@EVENTS.add("workplace.shifts_updated", "Shifts changed")
class WorkplaceShiftsUpdated(WorkplaceEvent):
    """The shifts or the planned maintenance of a workplace changed."""


class GroupEvent(EventData):
    """The base of the events about a group of workplaces."""

    group: str
    group_id: str


@EVENTS.add("workplace_group.created", "Workplace group created")
class GroupCreated(GroupEvent):
    """A workplace group was created."""


@EVENTS.add("workplace_group.updated", "Workplace group changed")
class GroupUpdated(GroupEvent):
    """A workplace group was changed."""


@EVENTS.add("workplace_group.deleted", "Workplace group deleted")
class GroupDeleted(GroupEvent):
    """A workplace group was deleted."""
