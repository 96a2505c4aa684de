"""Messages about goods: what was consumed, what went into which product, and what is in stock."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from gateway.plant.equipment.equipment import EQUIPMENT
from gateway.plant.production import orders
from gateway.plant.production.events import OperationQuantity
from gateway.plant.production.operation_lookup import operation_for, orders_named
from gateway.plant.production.order_records import Component, Operation
from gateway.plant.supplies.events import MaterialConsumed
from gateway.plant.tracking import cell_store, standing, trays
from gateway.plant.tracking.events import TrayLeft
from gateway.plant.tracking.lookup import Lookup
from gateway.plugin import Transaction, View
from plugins.erp.download.supplies import Stocks, stock_id
from plugins.erp.upload import elements, reported_totals
from plugins.erp.upload.elements import Node, optional
from plugins.erp.upload.outbox import MessageCause, Outboxes
from plugins.erp.upload.reported_totals import ReportedTotals
from plugins.erp.upload.sums import SumKey, Sums

_QUALITIES = {"OK": "YIELD", "NG": "SCRAP", "Rework": "REWORK"}  # a cell on hold is no stock yet


class StockMessages:
    """Makes the messages about consumption, as-built records and stock."""

    def __init__(self, outboxes: Outboxes, sums: Sums) -> None:
        self._outboxes, self._sums = outboxes, sums

    def consumed(self, txn: Transaction, data: MaterialConsumed) -> None:
        if not self._outboxes:
            return
        by_order: dict[str, list[str]] = {}
        for serial in (cells := data.provenance.get("cells", [])):
            cell = cell_store.get(txn, serial)
            by_order.setdefault((cell and cell.order) or data.order, []).append(serial)
        for order, serials in (by_order or {data.order: [data.serial]}).items():
            self._report_use(txn, data, order, serials, len(serials) / len(cells) if cells else 1)

    def _report_use(
        self, txn: Transaction, data: MaterialConsumed, order: str, serials: list[str], share: float
    ) -> None:
        """What a tray consumed is built into each of its cells, and its amount is shared among their orders."""
        workplace = _workplace(txn, data.equipment)
        operation = operation_for(txn, order, workplace)
        reported = reported_totals.read(txn, operation.id) if operation else None
        if operation is None or reported is None:
            return
        component = _component(operation, data.number, data.material)
        cause = MessageCause(workplace, txn.time_ms, orders.progress(txn, operation.id).staff)
        reported_totals.save(txn, reported)
        for serial in filter(None, serials) if data.consumed else ():
            built: list[Node | None] = [
                ("ComponentNumber", component.number),
                ("ComponentPosition", component.position),
                ("SerialNumberInput", data.material),
                ("SerialNumberOutput", serial),
                optional("ContainerNumberOutput", data.provenance.get("carrier") or ""),
                ("AssemblyType", "BATCH" if data.batch else "SERIAL"),
                ("SerializationType", "INPUT"),
            ]
            for outbox in self._outboxes.wanting("as_built", reported.subject.erp_key, workplace):
                outbox.report(txn, reported, cause, ("OperationAsBuilt", built))
        for outbox in self._outboxes.wanting("components", reported.subject.erp_key, workplace):
            for quality, quantity in (("YIELD", data.consumed), ("SCRAP", data.thrown)):
                if quantity:
                    heading = SumKey(operation.id, workplace, "", quality, "", component.unit, component.number)
                    self._sums.add(txn, outbox, heading, quantity * share)

    def piece_booked(self, txn: Transaction, data: OperationQuantity) -> None:
        if data.serial and self._outboxes and (reported := reported_totals.read(txn, data.operation_id)):
            cause, level = MessageCause(data.workplace, txn.time_ms), {data.quality: max(data.quantity, 0)}
            self._report_stock(txn, reported, cause, "SERIAL", data.serial, level)

    def tray_left(self, txn: Transaction, data: TrayLeft) -> None:
        """One message for each order that has cells in the tray."""
        if not self._outboxes:
            return
        barcode, cause = data.tray, MessageCause(_workplace(txn, data.equipment), txn.time_ms)
        levels: dict[str, Counter[str]] = {}
        lookup = Lookup(txn)
        for _, cell in trays.contents(txn, trays.get(txn, barcode)):
            if cell.order and standing.status(lookup, cell) in _QUALITIES:
                levels.setdefault(cell.order, Counter(YIELD=0))[_QUALITIES[cell.status]] += 1
        for number, level in levels.items():
            operation = operation_for(txn, number, cause.workplace) or _last_operation(txn, number)
            if operation and (reported := reported_totals.read(txn, operation.id)):
                is_known = Stocks.table.has(txn, stock_id(reported.subject.material, barcode))
                kind = "INVENTORY_CONTAINER" if is_known else "PRODUCTION_CONTAINER"
                self._report_stock(txn, reported, cause, kind, barcode, level)

    def _report_stock(
        self,
        txn: Transaction,
        reported: ReportedTotals,
        cause: MessageCause,
        kind: str,
        name: str,
        level: Mapping[Any, float],
    ) -> None:
        subject, is_piece = reported.subject, kind == "SERIAL"
        for outbox in self._outboxes.wanting("serials" if is_piece else "containers", subject.erp_key, cause.workplace):
            amounts = [elements.amount("AbsoluteQuantity", *each, subject.unit) for each in level.items()]
            parts: list[Node] = [
                elements.operation(subject) if is_piece else elements.order(subject),
                ("WarehouseMessageType", kind),
                ("WarehouseEntity", [("ReferenceValue", name), ("MaterialNumber", subject.material), *amounts]),
            ]
            outbox.queue(txn, reported, cause, "WarehouseMessage", parts)


def _workplace(view: View, code: str) -> str:
    equipment = EQUIPMENT.get(view, code)
    return equipment.workplace if equipment else ""


def _last_operation(view: View, order_number: str) -> Operation | None:
    found = orders_named(view, order_number)
    return next(reversed(orders.route(view, found[0].id)), None) if len(found) == 1 else None


def _component(operation: Operation, number: str, lot: str) -> Component:
    """A machine names the lot. Its material number is known if somebody has set it, or if the order names the lot."""
    by_lot = (each for each in operation.components if each.details.get("BatchNumber") == lot)
    by_number = (each for each in operation.components if each.number == (number or lot))
    return next(by_lot, None) or next(by_number, None) or Component(number or lot)
