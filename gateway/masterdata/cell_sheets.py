"""Cells and trays as master data."""

from collections.abc import Iterator

from msgspec import structs

from gateway.masterdata.columns import Column
from gateway.masterdata.sheet_spec import Exclusive, Parts, Record, SheetSpec
from gateway.plant.tracking import cell_store, cells, standing, trays
from gateway.plant.tracking.lookup import Lookup
from gateway.plant.tracking.trays import MOST_CELLS, TRAY_OF_CELL, TRAYS, Slot, Tray
from gateway.store.transaction import Transaction, View

ORDER_HEADINGS = (
    "order order_no order_number WipOrderNo 订单 订单号 订单编号 工单 工单号 工单编号 Auftrag Auftragsnummer"
)
_SERIAL_HEADINGS = "SerialNo serial_number cell SN 电芯条码 电芯 电芯号 电芯编码 产品条码 序列号 Seriennummer Zelle"
_STATUS_WORDS = {  # the numbers are those of SerialNoStatus
    "OK": "ok 1 合格 良品 io",
    "NG": "ng 2 nok 不合格 不良 nio ausschuss",
    "Rework": "rework 4 返工 nacharbeit",
    "Hold": "hold 5 冻结 扣留 gesperrt",
}
_STATUSES = {word: status for status, words in _STATUS_WORDS.items() for word in words.split()}
_TRAY_HEADINGS = "barcode TrayBarcode 托盘 托盘条码 托盘号 托盘编号 料框号 Warenträger"


def _show_cells(view: View) -> Iterator[Record]:
    for cell in cell_store.scan(view):
        status = standing.status(Lookup(view), cell)
        yield {
            "serial": cell.serial,
            "status": status,
            "bind_code": cell.bind_code,
            "order": cell.order,
            "product": cell.product,
        }


CELLS_KIND = SheetSpec(
    "cells",
    "cell products serials 电芯 Zellen",
    key=[Column("serial", "name", _SERIAL_HEADINGS + " barcode 条码", True)],
    columns=[
        Column("status", "choice", "state SerialNoStatus 状态 电芯状态 Zustand", choices=_STATUSES),
        Column("bind_code", "name", "绑定码 绑定代码 组盘码 Bindungscode"),
        Column("order", "name", ORDER_HEADINGS),
        Column("product", "name", "产品 产品型号 Produkt"),
    ],
    apply=lambda txn, record, by: cells.import_row(txn, by=by, **record),
    exists=lambda view, record: cell_store.exists(view, record["serial"]),
    records=_show_cells,
)


def _show_tray(tray: Tray) -> Record:
    return {"barcode": tray.barcode, **trays.properties_of(tray), "cells": list(map(structs.asdict, tray.cells))}


def _apply_tray(txn: Transaction, record: Record, by: str) -> None:
    """A cell leaves the tray that it is in: the import has made sure that the file gives that tray new contents."""
    changes = dict(record)
    if "cells" in changes:
        changes["cells"] = [Slot(**each) for each in changes["cells"]]
        leaving: dict[str, list[str]] = {}
        for slot in changes["cells"]:
            if (holder := TRAY_OF_CELL.get(txn, slot.serial)) and holder != record["barcode"]:
                leaving.setdefault(holder, []).append(slot.serial)
        for holder, serials in leaving.items():
            trays.unbind(txn, holder, serials, by)
    trays.update(txn, by=by, **changes)


TRAYS_KIND = SheetSpec(
    "trays",
    "tray 托盘 Warenträger",
    key=[Column("tray", "name", _TRAY_HEADINGS, True, stored_as="barcode")],
    columns=[
        Column("capacity", "whole", "容量 托盘槽位数量 Kapazität", most=MOST_CELLS),
        Column("kind", "name", "type TrayBarcodeProperty 类型 托盘类型 料框属性 Typ"),
        Column("production_line", "name", "line 产线 Linie"),
        Column("processes", "names", "ProcessCodes 工序 Prozesse"),
        Column("products", "names", "ProductTypes 产品 产品型号 Produkte"),
    ],
    parts=Parts(
        "cells",
        [
            Column("position", "whole", "PositionNo slot SlotNo 位置 位置号 槽位 通道号 穴位号 Platz", most=MOST_CELLS),
            Column("serial", "name", _SERIAL_HEADINGS, True),
        ],
        unique=[["serial"], ["position"]],
    ),
    apply=_apply_tray,
    exists=lambda view, record: TRAYS.has(view, record["barcode"]),
    records=lambda view: map(_show_tray, TRAYS.scan(view)),
    exclusive=Exclusive(
        "cell",
        lambda view, record: [each["serial"] for each in record.get("cells", ())],
        lambda view, serial: filter(None, [TRAY_OF_CELL.get(view, serial)]),
    ),
)
