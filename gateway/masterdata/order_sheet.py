"""Orders with their routes as master data. What only an ERP sends, such as components, is left as it is."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

from msgspec import structs

from gateway.base.errors import BadInput, Refusal, quoted
from gateway.intake.times import read_time
from gateway.masterdata.cell_sheets import ORDER_HEADINGS
from gateway.masterdata.columns import Column
from gateway.masterdata.sheet_spec import Parts, Record, SheetSpec
from gateway.plant.common.erp_key import ErpKey
from gateway.plant.common.localized_text import plain, translate
from gateway.plant.production import orders
from gateway.plant.production.order_records import Operation, Order
from gateway.plant.production.orders import ORDER_INDEX, ORDERS
from gateway.store.transaction import Transaction, View

ERP_FIELDS = ErpKey.__struct_fields__
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SAME = ("material", "target_quantity", "unit", "priority", "sequence", "process", "workplace", "group")
_FROM_THE_ORDER = ("material", "target_quantity", "unit")
_DURATIONS = {"setup_s": "setup_ms", "time_per_unit_s": "time_per_unit_ms"}


def find(view: View, record: Record) -> Order | None:
    """The order that a record means. The number is enough while only one order has it."""
    named = _named(record)
    if (exact := ORDERS.get(view, named.id)) or (record.get("split") and "plant" in record):
        return exact
    found = orders.find(view, named.number, record.get("split") or None, named.erp_key)
    if len(found) > 1:
        raise Refusal(f"{len(found)} orders have the number {quoted(named.number)}; give the split or the plant too")
    return next(iter(found), None)


def show(view: View, order: Order) -> Record:
    shown = {"id": order.id, "number": order.number, "split": order.split, **structs.asdict(order.erp_key)}
    shown |= _plan(view, order) | {"start": _iso(view, order.start_ms), "end": _iso(view, order.end_ms)}
    return shown | {"operations": [_show_operation(view, each) for each in orders.route(view, order.id)]}


def apply(txn: Transaction, record: Record, by: str) -> Order:
    """With `operations`, those are the whole route. A step takes its order's material, quantity and unit."""
    known = find(txn, record) or _named(record)
    times = {f"{name}_ms": _ms(txn, name, record[name]) for name in ("start", "end") if name in record}
    order = structs.replace(known, **_changes(known, record), **times)
    if times and order.start_ms is not None and order.end_ms is not None and order.end_ms < order.start_ms:
        raise BadInput(f"order {quoted(order.number)} ends before it starts")
    before = {each.id: _following(each, known, order) for each in orders.route(txn, order.id)}
    route: dict[str, Operation] = {} if "operations" in record else before
    for position, given in enumerate(record.get("operations", ()), 1):
        fresh = Operation(order.id, given.get("number") or f"{position * 10:04}", given.get("split") or "0")
        if fresh.id in route:
            raise BadInput(f"operation {quoted(fresh.number)} is listed twice")
        operation = before.get(fresh.id) or _following(fresh, Order(""), order)
        route[fresh.id] = structs.replace(operation, **_changes(operation, given))
    for dropped in (each for each in before.values() if each.id not in route):
        if (phase := orders.progress(txn, dropped.id).phase) in ("SETUP", "PROCESSING", "INTERRUPTED"):
            raise Refusal(f"operation {quoted(dropped.number)} is in the phase {phase}, so it must stay in the route")
    return orders.put_order(txn, order, route.values())


def _named(record: Record) -> Order:
    key = ErpKey(*(record.get(name, "") for name in ERP_FIELDS))
    return Order(record["number"], record.get("split") or "0", key)


def _following(operation: Operation, old: Order, new: Order) -> Operation:
    """What an operation had in common with its order changes with the order."""
    shared = (name for name in _FROM_THE_ORDER if getattr(operation, name) == getattr(old, name))
    return structs.replace(operation, **{name: getattr(new, name) for name in shared})


def _plan(view: View, record: Order | Operation) -> Record:
    fields = {name: getattr(record, name) for name in _SAME if hasattr(record, name)}
    return {"description": translate(record.description), **fields}


def _show_operation(view: View, operation: Operation) -> Record:
    shown = {"id": operation.id, "number": operation.number, "split": operation.split, **_plan(view, operation)}
    shown |= {name: getattr(operation, stored) / 1000 for name, stored in _DURATIONS.items()}
    return shown | {"phase": orders.progress(view, operation.id).phase}


def _changes(known: Order | Operation, given: Record) -> dict[str, Any]:
    changes = {name: given[name] for name in _SAME if name in given}
    changes |= {stored: round(given[name] * 1000, 6) for name, stored in _DURATIONS.items() if name in given}
    for name in changes.keys() & {"target_quantity", *_DURATIONS.values()}:
        if math.isclose(changes[name], getattr(known, name), rel_tol=1e-14, abs_tol=1e-6):  # Excel keeps 15 digits
            del changes[name]
    if "description" in given and given["description"] != translate(known.description):  # or its languages stay
        changes["description"] = plain(given["description"])
    return changes


def _iso(view: View, time_ms: int | None) -> str | None:
    if time_ms is None:
        return None
    moment = _EPOCH + timedelta(milliseconds=time_ms)
    return (moment.astimezone(view.settings.zone()) if 1900 < moment.year < 9999 else moment).isoformat()


def _ms(view: View, name: str, text: str) -> int | None:
    if not text:
        return None
    since = read_time(text, view.settings.zone(), name) - _EPOCH
    if not datetime.min.replace(tzinfo=UTC) - _EPOCH <= since <= datetime.max.replace(tzinfo=UTC) - _EPOCH:
        raise BadInput(f"{name}: {quoted(text)} is beyond the calendar")
    return since // timedelta(milliseconds=1)


def _records(view: View) -> Iterator[Record]:
    return (show(view, order) for entry in ORDER_INDEX.walk(view) if (order := ORDERS.get(view, entry.id)))


KIND = SheetSpec(
    "orders",
    "order routes 订单 工单 Aufträge",
    key=[
        Column("order", "name", ORDER_HEADINGS + " number", True, stored_as="number"),
        Column("split"),
        Column("client", "name", "Mandant"),
        Column("company_code", "name", "公司代码 Buchungskreis"),
        Column("plant", "name", "工厂 Werk"),
        Column("system_id"),
    ],
    columns=[
        Column("description", "text", "描述 Beschreibung"),
        Column("material", "name", "product ProductNo 物料 物料号 物料编码 产品 产品号 Materialnummer"),
        Column("quantity", "number", "target_quantity 数量 计划数量 Menge Sollmenge", stored_as="target_quantity"),
        Column("unit", "name", "单位 Einheit"),
        Column("start", "time", "start_date 开始 开始时间 Beginn Starttermin"),
        Column("end", "time", "end_date 结束 结束时间 Ende Endtermin"),
        Column("priority", "name", "优先级 Priorität"),
    ],
    parts=Parts(
        "operations",
        [
            Column("operation", "name", "step 工序号 Vorgang", stored_as="number"),
            Column("operation_split", stored_as="split"),
            Column("sequence", "name", "Folge"),
            Column("process", "name", "process_code 工序 工序代码 工序编码 工艺工序代码 Prozess"),
            Column("workplace", "name", "工位 工作中心 Arbeitsplatz"),
            Column("group", "name", "workplace_group Arbeitsplatzgruppe"),
            Column(
                "operation_description",
                "text",
                "ProcessName 工序名称 工艺工序描述 Vorgangstext",
                stored_as="description",
            ),
            Column("operation_quantity", "number", "工序数量 Vorgangsmenge", stored_as="target_quantity"),
            Column("setup_s", "number", most=1e9),
            Column("time_per_unit_s", "number", most=1e9),
        ],
        unique=[["number", "split"]],
    ),
    apply=apply,
    exists=lambda view, record: find(view, record) is not None,
    records=_records,
)
