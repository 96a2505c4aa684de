"""Quality details: the reasons under which quantities are booked. Three are built in, and a plant adds its own."""

from typing import Literal

from msgspec import Struct, field

from gateway.base.errors import NotFound, Refusal, quoted
from gateway.plant.common.ids import make_id
from gateway.plant.common.localized_text import Text
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View

Quality = Literal["YIELD", "SCRAP", "REWORK"]
COLORS: dict[Quality, str] = {"YIELD": "#2E8540", "SCRAP": "#C62828", "REWORK": "#E09100"}


class BookingReason(Struct, omit_defaults=True):
    """A reason for booking, and the quality that it counts as."""

    code: str
    quality: Quality
    description: Text = field(default_factory=dict)

    @property
    def id(self) -> str:
        return detail_id(self.code)

    @property
    def color(self) -> str:
        return COLORS[self.quality]


BUILT_IN = {
    "YIELD": BookingReason("YIELD", "YIELD", {"en-GB": "Yield", "de-DE": "Gutmenge", "zh-CN": "良品"}),
    "SCRAP": BookingReason("SCRAP", "SCRAP", {"en-GB": "Scrap", "de-DE": "Ausschuss", "zh-CN": "废品"}),
    "REWORK": BookingReason("REWORK", "REWORK", {"en-GB": "Rework", "de-DE": "Nacharbeit", "zh-CN": "返工"}),
}
DETAILS = Table("quality_details", BookingReason, counted=True)  # by code: the plant's own
MOST_DETAILS = 1000


def detail_id(code: str) -> str:
    return make_id("quality_detail", code)


def details(view: View) -> list[BookingReason]:
    return [*BUILT_IN.values(), *DETAILS.scan(view)]


def detail(view: View, code: str) -> BookingReason:
    found = BUILT_IN.get(code) or DETAILS.get(view, code)
    if found is None:
        raise NotFound(f"there is no quality detail {quoted(code)}")
    return found


def by_id(view: View, id: str) -> BookingReason | None:
    return next((each for each in details(view) if each.id == id), None)


def put(txn: Transaction, wanted: BookingReason) -> BookingReason:
    """Create a detail or replace it. What was booked under it keeps the quality that it had then."""
    _check_own(wanted.code)
    if not DETAILS.has(txn, wanted.code) and DETAILS.count(txn) >= MOST_DETAILS:
        raise Refusal(f"there are {MOST_DETAILS} quality details already; delete some first")
    DETAILS.put(txn, wanted.code, wanted)
    return wanted


def delete(txn: Transaction, code: str) -> None:
    _check_own(code)
    DETAILS.delete(txn, detail(txn, code).code)


def _check_own(code: str) -> None:
    if code in BUILT_IN:
        raise Refusal(f"quality detail {quoted(code)} is built in; choose another code")
