"""Ids of records, and the spellings of an order's number."""

from hashlib import blake2b

from gateway.store.encoding import pack_key
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View


def make_id(kind: str, *names: str | int) -> str:
    """32 upper-case hex digits. They follow from the names, so the gateways of a site agree without asking."""
    return blake2b(pack_key((kind, *names)), digest_size=16).hexdigest().upper()


def now_ms(view: View) -> int:
    return round(view.now * 1000)


_SERIAL = Table("production.serial", int)


def next_id(txn: Transaction) -> str:
    """An id for something that is recorded here. Later ones sort higher, and no other gateway draws the same."""
    number = (_SERIAL.get(txn, ()) or 0) + 1
    _SERIAL.put(txn, (), number)
    return f"{number:016X}" + make_id("record", txn.settings.gateway_id, now_ms(txn))[:16]


def unpadded(number: str) -> str:
    """SAP pads an order number with zeros, and labels show it either way."""
    return (number.lstrip("0") or number) if number.isdecimal() else number
