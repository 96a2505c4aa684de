"""The four kinds of master data that come as a full supply: what names a record, and how it is stored."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

from gateway.plant.common.erp_key import register
from gateway.plant.common.ids import make_id, now_ms
from gateway.plant.production import shifts
from gateway.plant.production.shifts import SHIFTS, Shift
from gateway.plant.staff import staff
from gateway.plugin import BadInput, Table, Transaction, View, quoted
from plugins.erp.download.closing import BY
from plugins.erp.download.fields import Record, milliseconds
from plugins.erp.download.operations import details, take_material
from plugins.erp.download.orders import erp_key
from plugins.erp.settings import BRIDGE_BASE, ErpSettings


class FullSync(ABC):
    """One kind of master data, of which each document replaces all records."""

    route: str  # also the name of its XSD
    shape: str
    noun: str
    readers: tuple[str, ...]  # the routes that show it

    @abstractmethod
    def key(self, record: Record) -> str:
        """The same for two records of the same thing."""

    @abstractmethod
    def stored(self, view: View, after: str | None) -> Iterator[tuple[str, str]]:
        """For each stored record, where a scan goes on from, and its key."""

    @abstractmethod
    def put(self, txn: Transaction, record: Record) -> str | None:
        """Return a note if the record was not taken as it is."""

    @abstractmethod
    def remove(self, txn: Transaction, key: str) -> None:
        """What has to stay is left alone."""


class Staff(FullSync):
    """The staff list."""

    route, shape, noun = "staffMembers", "PersonType", "person"
    readers = (BRIDGE_BASE + "staffMembers", "/api/v1/staff")

    def key(self, record: Record) -> str:
        return str(record["PersonnelNumber"])

    def stored(self, view: View, after: str | None) -> Iterator[tuple[str, str]]:
        return ((member.number, member.number) for member in staff.STAFF.scan(view, after=after))

    def put(self, txn: Transaction, record: Record) -> str | None:
        number, key = self.key(record), erp_key(record.get("PersonERPKey"))
        known = staff.STAFF.get(txn, number)
        if known and known.protected:
            return f"person {quoted(number)} is protected, and stays as before"
        register(txn, key)
        parts = zip(("client", "company_code", "personnel_area", "system_id"), key.parts, strict=True)
        fields = {
            "first_name": record.get("FirstName", ""),
            "last_name": record.get("LastName", ""),
            "identification": record.get("IdentificationNumber", ""),
            "cost_center": record.get("CostCenter", ""),
            "erp_context": key.id if any(key.parts) else "",
            "erp_key": {name: value for name, value in parts if value},
        }
        # A card may pass from one person to another within a supply, so it cannot be checked here.
        staff.update(txn, number, BY, check=False, **fields)
        return None

    def remove(self, txn: Transaction, key: str) -> None:
        known = staff.STAFF.get(txn, key)
        if known and not known.protected:
            staff.remove(txn, key, BY)


class Shifts(FullSync):
    """The shift calendar."""

    route, shape, noun = "shifts", "ShiftType", "shift"
    readers = (BRIDGE_BASE + "workplaces/shifts", "/api/v1/shifts")

    def key(self, record: Record) -> str:
        return f"{milliseconds(record['StartDateTime'])} {record['Workplace']}"

    def stored(self, view: View, after: str | None) -> Iterator[tuple[str, str]]:
        oldest_ms = now_ms(view) if view.section(ErpSettings).keep_past_shifts else 0
        for shift in SHIFTS.scan(view, after=after):
            yield shift.id, f"{shift.start_ms} {shift.workplace}" if shift.end_ms > oldest_ms else ""

    def put(self, txn: Transaction, record: Record) -> str | None:
        start_ms, end_ms = _period(record)
        breaks, day = [_period(each) for each in record.get("Breaks", ())], record.get("ShiftDate", "")
        code, key = record.get("ShiftTypeCode", shifts.MANUAL), erp_key(record.get("ERPKey"))
        shift = Shift(record["Workplace"], start_ms, end_ms, code, day, breaks, key)
        shifts.check(shift)
        current = shifts.shift_at(txn, shift.workplace, now_ms(txn))
        if current and (start_ms == current.start_ms or start_ms <= now_ms(txn) < end_ms):
            return f"the current shift of workplace {quoted(shift.workplace)} stays as before"
        shifts.put(txn, shift, publish=False)
        return None

    def remove(self, txn: Transaction, key: str) -> None:
        start, _, workplace = key.partition(" ")
        entry = next(shifts.SHIFT_INDEX.walk(txn, ("workplace", workplace), (int(start), "")), None)
        if entry and entry.start_ms == int(start) and not entry.start_ms <= now_ms(txn) < entry.end_ms:
            shifts.delete(txn, entry.id, publish=False)


class StoredList(FullSync):
    """Records that the gateway only keeps and shows, under the ERP's own names."""

    table: Table[dict[str, Any]]

    def stored(self, view: View, after: str | None) -> Iterator[tuple[str, str]]:
        return ((record["id"], record["id"]) for record in self.table.scan(view, after=after))

    def put(self, txn: Transaction, record: Record) -> str | None:
        kept = {"id": self.key(record), **details(record)}
        if kept != self.table.get(txn, kept["id"]):
            self.table.put(txn, kept["id"], kept)
        return None

    def remove(self, txn: Transaction, key: str) -> None:
        self.table.delete(txn, key)


class OverheadCosts(StoredList):
    """The overhead-cost collectors."""

    route, shape, noun = "overheadCosts", "OverheadCostsCollectorType", "overhead-cost collector"
    readers = (BRIDGE_BASE + "erpData/overheadCosts",)
    table = Table("erp.overhead_costs", dict[str, Any], counted=True)

    def key(self, record: Record) -> str:
        names = [record.get(name, "") for name in ("OverheadCostsCollectorType", "Plant", "CostUnit", "OrderNumber")]
        return make_id("overhead_cost", *erp_key(record.get("OverheadCostsERPKey")).parts, *names)


class Stocks(StoredList):
    """The stock levels."""

    route, shape, noun = "stocks", "StockType", "stock"
    readers = (BRIDGE_BASE + "erpData/stocks",)
    table = Table("erp.stocks", dict[str, Any], counted=True)

    def key(self, record: Record) -> str:
        return stock_id(record["Material"]["Number"], record["StockLocation"])

    def put(self, txn: Transaction, record: Record) -> str | None:
        if "Quantity" not in record:
            raise BadInput("Quantity is missing or empty")
        take_material(txn, dict(record))
        return super().put(txn, record)


SUPPLIES = {each.route: each for each in (Staff(), Shifts(), OverheadCosts(), Stocks())}


def stock_id(material: str, location: str) -> str:
    return make_id("stock", material, location)


def _period(record: Record) -> tuple[int, int]:
    return milliseconds(record["StartDateTime"]), milliseconds(record["EndDateTime"])
