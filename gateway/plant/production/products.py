"""The materials that orders make, by their ERP numbers."""

from gateway.base.errors import BadInput
from gateway.plant.production.events import ProductCreated, ProductDeleted, ProductEvent, ProductUpdated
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


def put(txn: Transaction, product: Product) -> Product:
    """Create a material or replace it."""
    if not product.number:
        raise BadInput("a material needs a number")
    known = PRODUCTS.get(txn, product.number)
    if product != known:
        PRODUCTS.put(txn, product.number, product)
        reindex(txn, known, product)
        _publish(txn, ProductUpdated if known else ProductCreated, product)
    return product


def remove(txn: Transaction, product: Product) -> None:
    """For `orders.delete_material`, which knows whether it is in use."""
    PRODUCTS.delete(txn, product.number)
    reindex(txn, product, None)
    _publish(txn, ProductDeleted, product)


def reindex(txn: Transaction, old: Product | None, new: Product | None) -> None:
    """Bring the index in line with a change to MATERIALS."""
    if new:
        _NUMBERS.put(txn, new.id, new.number)
    elif old:
        _NUMBERS.delete(txn, old.id)


def _publish(txn: Transaction, event: type[ProductEvent], product: Product) -> None:
    txn.publish(product.number, event(product.number, product.id))
