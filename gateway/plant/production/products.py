"""The materials that orders make, by their ERP numbers."""

from gateway.base.errors import BadInput
from gateway.plant.production.order_records import Material
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View

MATERIALS = Table("products", Material, counted=True)  # by number
_NUMBERS = Table("products.numbers", str)  # by id


def by_id(view: View, id: str) -> Material | None:
    return MATERIALS.get(view, _NUMBERS.get(view, id) or "")


def ensure(txn: Transaction, number: str) -> None:
    if number and not MATERIALS.has(txn, number):
        put(txn, Material(number))


def put(txn: Transaction, material: Material) -> Material:
    """Create a material or replace it."""
    if not material.number:
        raise BadInput("a material needs a number")
    known = MATERIALS.get(txn, material.number)
    if material != known:
        MATERIALS.put(txn, material.number, material)
        relist(txn, known, material)
        _announce(txn, "product.updated" if known else "product.created", material)
    return material


def remove(txn: Transaction, material: Material) -> None:
    """For `orders.delete_material`, which knows whether it is in use."""
    MATERIALS.delete(txn, material.number)
    relist(txn, material, None)
    _announce(txn, "product.deleted", material)


def relist(txn: Transaction, old: Material | None, new: Material | None) -> None:
    """Bring the index in line with a change to MATERIALS."""
    if new:
        _NUMBERS.put(txn, new.id, new.number)
    elif old:
        _NUMBERS.delete(txn, old.id)


def _announce(txn: Transaction, kind: str, material: Material) -> None:
    txn.emit(kind, material.number, {"material": material.number, "material_id": material.id})
