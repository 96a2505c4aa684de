"""From the record of an operation to the plant's: its times, components and tools, and its split over a group."""

from collections.abc import Callable
from typing import Any, TypeVar

from msgspec import structs

from gateway.plant.production import orders, products, workplaces
from gateway.plant.production.order_records import Component, Operation, Order, Product, ProductionTool
from gateway.plant.production.workplaces import GROUPS, WORKPLACES, Group
from gateway.plugin import BadInput, Transaction, View
from plugins.erp.download.fields import Record, milliseconds

Item = TypeVar("Item", Component, ProductionTool)

UNIT_MS = {"MS": 1, "S": 1000, "MIN": 60_000, "STD": 3_600_000, "H": 3_600_000, "M90": 60_000 / 90, "TMU": 36}
WHOLE = "UnsplitQuantity"  # in the details of what Auto-Split has divided
_SPANS = (*(f"Target{name}Time" for name in ("Queue", "Processing", "Teardown", "Wait", "Move")), "MinimumOverlapTime")


def details(record: Record) -> dict[str, Any]:
    """What is left of a record once the plant's own fields have been taken out."""
    return {name: value for name, value in record.items() if name not in ("action", "line")}


def take_time(record: Record, name: str) -> int | None:
    return milliseconds(record.pop(name)) if name in record else None


def take_material(txn: Transaction, record: Record) -> str:
    """Add the material to the plant's list, and return its number."""
    given = record.pop("Material", None)
    if given is None:
        return ""
    known = products.PRODUCTS.get(txn, given["Number"]) or Product(given["Number"])
    description = known.description | given.get("Description", {})
    return products.put(txn, Product(known.number, description, given.get("Type", known.type))).number


def plan(txn: Transaction, order: Order, record: Record, known: Operation | None) -> list[Operation]:
    """The operations that an ADD stands for: one, or with Auto-Split one for each workplace that gets a share."""
    rest = dict(record)
    for name in ("OrderERPKey", "OperationComponents", "ProductionResourceTools"):
        rest.pop(name, None)
    for name in _SPANS:
        if name in rest:
            rest[name], rest[name + "Unit"] = rest[name] * UNIT_MS[rest.get(name + "Unit", "MS")], "MS"
    operation = Operation(
        order_id=order.id,
        number=rest.pop("OperationNumber"),
        split=rest.pop("OperationSplit", "0"),
        sequence=rest.pop("OperationSequence", ""),
        process=known.process if known else "",
        description=rest.pop("OperationText", None) or rest.get("Description", {}),
        material=take_material(txn, rest) or order.material,
        confirmation_number=rest.pop("ConfirmationNumber", ""),
        workplace=rest.pop("TargetWorkplace", ""),
        target_quantity=rest.pop("TargetQuantity", order.target_quantity),
        unit=rest.pop("DisplayQuantityUnit", order.unit),
        start_ms=take_time(rest, "TargetStartDateTime") or order.start_ms,
        end_ms=take_time(rest, "TargetEndDateTime") or order.end_ms,
        scheduled_start_ms=take_time(rest, "ScheduledStartDate"),
        scheduled_end_ms=take_time(rest, "ScheduledEndDate"),
        setup_ms=_standard_ms(rest, 1),
        time_per_unit_ms=_standard_ms(rest, 2) / (rest.get("DefaultPieceTimeFactor") or 1),
        components=known.components if known else [],
        user_fields=rest.pop("UserFields", {}),
        details=details(rest),
    )
    begun_whole = known and WHOLE not in known.details and orders.progress(txn, known.id).phase != "RELEASED"
    return [with_items(each, record) for each in _assign(txn, order, operation, may_split=not begun_whole)]


def with_items(operation: Operation, record: Record) -> Operation:
    """The operation after the record's components and tools have been added, changed and deleted."""
    components = _merge(operation.components, record.get("OperationComponents", []), _component)
    tools = _merge(operation.tools, record.get("ProductionResourceTools", []), _tool)
    share = operation.target_quantity / operation.details[WHOLE] if operation.details.get(WHOLE) else 1
    components = [
        structs.replace(each, quantity=each.details.get("RequirementQuantity", each.quantity) * share)
        for each in components
    ]
    return structs.replace(operation, components=components, tools=tools)


def shares(quantity: float, count: int) -> list[float]:
    """Whole shares that differ by one at most, the larger ones last. A fraction goes to the very last."""
    each, over = divmod(int(quantity), count)
    found = [float(each)] * (count - over) + [each + 1.0] * over
    found[-1] = round(found[-1] + quantity % 1, 9)
    return found


def _standard_ms(record: Record, number: int) -> float:
    value, unit = record.get(f"StandardValue{number}", 0), record.get(f"StandardUnit{number}")
    if value and not unit:
        raise BadInput(f"StandardValue{number} has no StandardUnit{number}")
    return float(value * UNIT_MS[unit or "MS"])


def _assign(txn: Transaction, order: Order, operation: Operation, may_split: bool) -> list[Operation]:
    named = operation.details.get("WorkplaceGroup") or operation.details.get("TargetWorkGroup", "")
    target = operation.workplace or named
    group = _group(txn, target)
    if group is None and operation.workplace:
        _join(txn, order, operation.workplace, named)
    if group is None and (operation.workplace or not named):
        return [operation]
    group = group or workplaces.put_group(txn, Group(named, erp_key=order.erp_key))
    operation = structs.replace(operation, workplace="", group=group.number)
    members = workplaces.members(txn, group.number)
    position = int(operation.split) if operation.split.isascii() and operation.split.isdecimal() else None
    if position and (position <= len(members) or group.assignment == "auto-split"):
        if position > len(members):
            raise BadInput(f"OperationSplit is {position}, and its group has only {len(members)} workplaces")
        return [_at(txn, operation, members[position - 1], group)]
    if not (may_split and position == 0 and group.assignment == "auto-split" and members and operation.target_quantity):
        return [operation]
    whole = operation.details | {WHOLE: operation.target_quantity}
    return [
        structs.replace(_at(txn, operation, member, group), split=str(n), target_quantity=share, details=whole)
        for n, (member, share) in enumerate(
            zip(members, shares(operation.target_quantity, len(members)), strict=True), 1
        )
        if share
    ]


def _group(view: View, name: str) -> Group | None:
    return (GROUPS.get(view, name) or workplaces.group_by_id(view, name)) if name else None


def _join(txn: Transaction, order: Order, number: str, named: str) -> None:
    """A workplace that has no capacity group yet joins the one that the ERP names with it."""
    if named and named != number:
        workplace, group = workplaces.ensure(txn, number, order.erp_key), _group(txn, named) or Group(named)
        if not workplace.capacity_group and group.type == "CAPACITY_GROUP":
            workplaces.put(txn, structs.replace(workplace, capacity_group=group.number))


def _at(view: View, operation: Operation, number: str, group: Group) -> Operation:
    workplace = WORKPLACES.get(view, number)
    factor = (workplace.piece_time_factor if workplace and group.assignment == "auto-split" else 1) or 1
    return structs.replace(operation, workplace=number, time_per_unit_ms=operation.time_per_unit_ms / factor)


def _merge(known: list[Item], records: list[Record], build: Callable[[Record], Item]) -> list[Item]:
    items = {_identity(item): item for item in known}
    for record in records:
        item = build(dict(record))
        if record["action"] == "DELETE":
            items.pop(_identity(item), None)
        elif record["action"] != "NOP":
            items[_identity(item)] = item
    return list(items.values())


def _identity(item: Component | ProductionTool) -> tuple[str, ...]:
    if isinstance(item, Component):
        return item.number, item.position
    return item.number, item.type, item.details.get("Group", "")


def _component(rest: Record) -> Component:
    return Component(
        number=rest.pop("ComponentNumber"),
        position=rest.pop("PositionNumber", ""),
        description=rest.pop("Description", {}),
        quantity=rest.get("RequirementQuantity", 0),
        unit=rest.pop("BaseUnitOfMeasure", ""),
        user_fields=rest.pop("UserFields", {}),
        details=details(rest),
    )


def _tool(rest: Record) -> ProductionTool:
    return ProductionTool(
        number=rest.pop("Number"),
        type=rest.pop("Type", ""),
        description=rest.pop("Description", {}),
        quantity=rest.pop("Quantity", 0),
        unit=rest.pop("Unit", ""),
        user_fields=rest.pop("UserFields", {}),
        details=details(rest),
    )
