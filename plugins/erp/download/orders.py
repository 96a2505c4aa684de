"""Applies the record of an order: ADD, DELETE or NOP, at each of its levels."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from msgspec import structs

from gateway.plant.common.erp_key import ErpKey
from gateway.plant.production import orders
from gateway.plant.production.order_records import Operation, Order
from gateway.plugin import BadInput, Refusal, Transaction, View, quoted
from plugins.erp.download import closing, operations, sequence
from plugins.erp.download.fields import Record, fault
from plugins.erp.download.operations import WHOLE, details, take_material, take_time
from plugins.erp.settings import ErpSettings

_DAY_S = 86_400


def erp_key(given: Record | None) -> ErpKey:
    given = given or {}
    place = given.get("Plant") or given.get("PersonnelArea") or given.get("ControllingArea", "")
    return ErpKey(given.get("Client", ""), given.get("CompanyCode", ""), place, given.get("SystemId", ""))


@contextmanager
def located(record: Record, name: str) -> Iterator[None]:
    """Whatever the plant refuses is a fault of the document, at this record."""
    try:
        yield
    except Refusal as refusal:
        raise fault(record["line"], name, refusal) from None


def apply_order(txn: Transaction, record: Record) -> str:
    """Return a note if the record is passed over."""
    name, children = f"order {quoted(record['OrderNumber'])}", record.get("Operations", [])
    with located(record, name):
        order = _find(txn, record)
        named = Order(record["OrderNumber"], record.get("OrderSplit", "0"), erp_key(record.get("ERPKey")))
        if sequence.is_overtaken(txn, {named.id, (order or named).id}, record):
            return f"{name} is left as it is, since a later document about it has arrived before this one"
        if record["action"] == "DELETE":
            if order:
                orders.delete_order(txn, order.id)
            return ""
        if record["action"] == "ADD":
            order = orders.put_order(txn, _header(txn, dict(record), order))
        elif order is None:
            if any(map(_changes_something, children)):
                raise BadInput("is not known here, and its action is NOP; send it with ADD")
            return ""
        elif "MaterialCharacteristics" in record:
            kept = order.details | {"MaterialCharacteristics": record["MaterialCharacteristics"]}
            order = orders.put_order(txn, structs.replace(order, details=kept))
    route: dict[str, list[Operation]] = {}
    for operation in orders.route(txn, order.id):
        route.setdefault(operation.number, []).append(operation)
    seen = set()
    for child in children:
        number, split = child["OperationNumber"], child.get("OperationSplit", "0")
        with located(child, f"operation {quoted(number)} of {name}"):
            if (number, split) in seen:
                raise BadInput(f"occurs twice with OperationSplit {quoted(split)}")
            if child["action"] != "DELETE":
                seen.add((number, split))
            _apply_operation(txn, order, child, _family(txn, route.get(number, []), split))
    if record["action"] == "ADD" and closing.is_closing(record):
        _close(txn, orders.route(txn, order.id))
    elif record["action"] == "ADD" and closing.is_opening(record) and route:
        with located(record, name):
            _reopen(txn, (each for each in orders.route(txn, order.id) if not closing.is_closing(each.details)))
    return ""


def _find(view: View, record: Record) -> Order | None:
    """A key that leaves parts out means the one order that agrees in the others."""
    key = erp_key(record.get("ERPKey"))
    found = orders.find(view, record["OrderNumber"], record.get("OrderSplit", "0"), key)
    found = [order for order in found if order.erp_key == key] or found
    if len(found) > 1:
        raise BadInput(f"{len(found)} orders of different ERP keys have this number; give the whole key")
    return found[0] if found else None


def _header(txn: Transaction, rest: Record, known: Order | None) -> Order:
    key = erp_key(rest.pop("ERPKey", None))
    rest.pop("Operations", None)
    rest.pop("SourceDocument", None)
    return Order(
        number=rest.pop("OrderNumber"),
        split=rest.pop("OrderSplit", "0"),
        erp_key=known.erp_key if known else key,
        description=rest.pop("Description", {}),
        material=take_material(txn, rest),
        target_quantity=rest.pop("TargetQuantity", 0),
        unit=rest.pop("DisplayQuantityUnit", ""),
        start_ms=take_time(rest, "TargetStartDateTime"),
        end_ms=take_time(rest, "TargetEndDateTime"),
        priority=rest.pop("OrderPriority", ""),
        user_fields=rest.pop("UserDataFields", {}),
        details=details(rest),
    )


def _family(view: View, namesakes: list[Operation], split: str) -> list[Operation]:
    """What a record refers to. Split 0 also means the parts that Auto-Split has made of it."""
    current = (orders.OPERATIONS.get(view, each.id) for each in namesakes)
    return [
        each for each in current if each and (each.split == split or (WHOLE in each.details and not split.strip("0")))
    ]


def _apply_operation(txn: Transaction, order: Order, record: Record, family: list[Operation]) -> None:
    if record["action"] == "DELETE":
        for operation in family:
            orders.delete_operation(txn, operation.id)
        return
    if record["action"] == "NOP":
        if not family and _changes_something(record):
            raise BadInput("is not known here, and its action is NOP; send it with ADD")
        planned = [operations.with_items(operation, record) for operation in family]
    else:
        planned = operations.plan(txn, order, record, family[0] if family else None)
        is_open = closing.is_opening(record) or (closing.is_opening(order.details) and not closing.is_closing(record))
        if is_open and not closing.is_closing(order.details):
            _reopen(txn, family)
    known, wanted = {each.id: each for each in family}, {each.id for each in planned}
    for operation in planned:
        if operation.id in known and operation != known[operation.id]:
            _check_still_open(txn, operation)
        orders.put_operation(txn, operation)
    for id in known.keys() - wanted:
        if orders.progress(txn, id).phase in ("RELEASED", "DISPATCHED"):  # a part that was worked on stays
            orders.delete_operation(txn, id)
    if record["action"] != "NOP" and closing.is_closing(record):
        _close(txn, [*planned, *(each for each in family if orders.OPERATIONS.has(txn, each.id))])


def _changes_something(record: Record) -> bool:
    items = [*record.get("OperationComponents", ()), *record.get("ProductionResourceTools", ())]
    return any(each["action"] not in ("NOP", "DELETE") for each in [record, *items])


def _check_still_open(view: View, operation: Operation) -> None:
    days, progress = view.section(ErpSettings).closed_days, orders.progress(view, operation.id)
    if days is not None and progress.phase == "CLOSED" and view.clock.age_s(progress.since_ms / 1000) >= days * _DAY_S:
        raise BadInput(f"has been closed for {days:g} days or more, so it cannot be changed (erp.closed_days)")


def _close(txn: Transaction, closed: list[Operation]) -> None:
    for operation in closed:
        closing.close(txn, operation.id)


def _reopen(txn: Transaction, candidates: Iterable[Operation]) -> None:
    for operation in candidates:
        if phase := closing.closed_from(txn, operation.id):
            _check_still_open(txn, operation)
            closing.reopen(txn, operation.id, phase)
