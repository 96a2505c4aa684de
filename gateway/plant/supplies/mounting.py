"""What materials and tools have in common: they are brought to a machine, mounted, unmounted and taken away."""

from decimal import Decimal
from typing import Literal

from msgspec import Struct

from gateway.store.table import Table
from gateway.store.transaction import Transaction

State = Literal["LOADED", "MOUNTED", "UNMOUNTED", "UNLOADED"]

# Whatever is carried by hand is never LOADED or UNLOADED.
_MAY_FOLLOW: dict[State | None, tuple[State, ...]] = {
    None: ("LOADED", "MOUNTED"),
    "LOADED": ("MOUNTED", "UNLOADED"),
    "MOUNTED": ("UNMOUNTED",),
    "UNMOUNTED": ("LOADED", "MOUNTED", "UNLOADED"),
    "UNLOADED": ("LOADED", "MOUNTED"),
}


class Place(Struct, frozen=True, omit_defaults=True):
    """Where something was last reported."""

    state: State | None = None
    equipment: str = ""
    port: int | None = None

    def warning(self, following: "Place") -> str:
        """A warning if `following` is not expected next, or an empty string."""
        if self == following or following.state in _MAY_FOLLOW[self.state]:
            return ""
        if self.state is None:
            return f"{following.state} came with no earlier state"
        return f"{following.state} came after {self.state} on {self.equipment}"

    def mounted_on(self, equipment: str) -> bool:
        return (self.state, self.equipment) == ("MOUNTED", equipment)


def index(txn: Transaction, mounted: Table[str], serial: str, before: Place, after: Place) -> None:
    """Keep up a table of what is mounted, by equipment and serial."""
    if before == after:
        return
    if before.state == "MOUNTED":
        mounted.delete(txn, (before.equipment, serial))
    if after.state == "MOUNTED":
        mounted.put(txn, (after.equipment, serial), serial)


def add(total: float, amount: float) -> float:
    """A sum in which ten times 0.1 is 1."""
    return plain(float(Decimal(str(total)) + Decimal(str(amount))))


def plain(quantity: float) -> float:
    """A whole quantity without its `.0`."""
    return int(quantity) if quantity == int(quantity) and abs(quantity) < 2**53 else quantity
