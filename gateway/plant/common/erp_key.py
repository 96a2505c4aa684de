"""The part of an ERP system that a record belongs to: client, company code, plant and system."""

from msgspec import Struct

from gateway.plant.common.ids import make_id
from gateway.store.table import Table
from gateway.store.transaction import Transaction


class ErpKey(Struct, frozen=True, omit_defaults=True):
    """The part of an ERP system that a record belongs to. It is empty for a record that was entered here."""

    client: str = ""
    company_code: str = ""
    plant: str = ""
    system_id: str = ""

    @property
    def parts(self) -> tuple[str, str, str, str]:
        return self.client, self.company_code, self.plant, self.system_id

    @property
    def id(self) -> str:
        return make_id("erp", *self.parts)

    def covers(self, other: "ErpKey") -> bool:
        """Whether `other` agrees in every part that is given here."""
        return all(mine in ("", theirs) for mine, theirs in zip(self.parts, other.parts, strict=True))


NO_ERP_KEY = ErpKey()


ERP_KEYS = Table("erp_keys", ErpKey, counted=True)  # by id: those that some record has named


def register(txn: Transaction, key: ErpKey) -> None:
    if key != NO_ERP_KEY and not ERP_KEYS.has(txn, key.id):
        ERP_KEYS.put(txn, key.id, key)
