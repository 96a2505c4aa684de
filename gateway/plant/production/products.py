"""The materials that orders make, by their ERP numbers."""

from gateway.base.errors import BadInput
from gateway.plant.production.order_records import Product
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View

PRODUCTS = Table("products", Product, counted=True)  # by number
_NUMBERS = Table("products.numbers", str)  # by id


def by_id(view: View, id: str) -> Product | None:
    return PRODUCTS.get(view, _NUMBERS.get(view, id) or "")


def ensure(txn: Transaction, number: str) -> None:
    if number and not PRODUCTS.has(txn, number):
        put(txn, Product(number))


def put(txn: Transaction, material: Product) -> Product:
    """Create a material or replace it."""
    if not material.number:
        raise BadInput("a material needs a number")
    known = PRODUCTS.get(txn, material.number)
    if material != known:
        PRODUCTS.put(txn, material.number, material)
        reindex(txn, known, material)
        _announce(txn, "product.updated" if known else "product.created", material)
    return material


def remove(txn: Transaction, material: Product) -> None:
    """For `orders.delete_material`, which knows whether it is in use."""
    PRODUCTS.delete(txn, material.number)
    reindex(txn, material, None)
    _announce(txn, "product.deleted", material)


def reindex(txn: Transaction, old: Product | None, new: Product | None) -> None:
    """Bring the index in line with a change to MATERIALS."""
    if new:
        _NUMBERS.put(txn, new.id, new.number)
    elif old:
        _NUMBERS.delete(txn, old.id)


def _announce(txn: Transaction, kind: str, material: Product) -> None:
    txn.emit(kind, material.number, {"material": material.number, "material_id": material.id})
