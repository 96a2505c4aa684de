"""What the production records share: their ids, their ERP context, and text in several languages."""

from hashlib import blake2b

from msgspec import Struct

from gateway.store.encoding import pack_key
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View

Text = dict[str, str]
"""Text by language, such as `de-DE`. Text in no particular language is under the empty key."""


def make_id(kind: str, *names: str | int) -> str:
    """32 upper-case hex digits. They follow from the names, so the gateways of a site agree without asking."""
    return blake2b(pack_key((kind, *names)), digest_size=16).hexdigest().upper()


def now_ms(view: View) -> int:
    return round(view.now * 1000)


def plain(text: str) -> Text:
    return {"": text} if text else {}


def as_text(given: str | Text) -> Text:
    return plain(given) if isinstance(given, str) else given


def translate(text: Text, language: str = "", default: str = "") -> str:
    """The text in `language`, or in a sibling of it, or in `default`, or else in the first by its code."""
    if language in text:
        return text[language]
    family = language.partition("-")[0].lower()
    siblings = [code for code in text if family and code.partition("-")[0].lower() == family]
    if not siblings and default in text:
        return text[default]
    return text[min(siblings or text)] if text else ""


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


_SERIAL = Table("production.serial", int)


def next_id(txn: Transaction) -> str:
    """An id for something that is recorded here. Later ones sort higher, and no other gateway draws the same."""
    number = (_SERIAL.get(txn, ()) or 0) + 1
    _SERIAL.put(txn, (), number)
    return f"{number:016X}" + make_id("record", txn.settings.gateway_id, now_ms(txn))[:16]
