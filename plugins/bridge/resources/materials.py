"""`materials`: what orders make."""

from gateway.plant.production import orders, products
from gateway.plant.production.order_records import Product
from gateway.plant.production.products import PRODUCTS
from gateway.plugin import Identifier, Refusal, Transaction, View, quoted
from plugins.bridge.api import Api
from plugins.bridge.hal import Collection, Resource, Shape
from plugins.bridge.paging import BY_OFFSET, by_key
from plugins.bridge.request import BridgeRequest, found, unchanged
from plugins.bridge.resources.references import MaterialProperties

_ONE = Resource[MaterialProperties]


class MaterialChange(Shape, kw_only=True):
    """The fields of a material to change."""

    number: Identifier | None = None
    description: str | None = None
    type: Identifier | None = None


class NewMaterial(MaterialChange, kw_only=True):
    """The body that creates a material."""

    number: Identifier


def add_routes(api: Api) -> None:
    write = api.gateway.write

    @api.route(
        "GET", "materials", query=(*BY_OFFSET, "materialNumber"), reply=Collection[MaterialProperties], search=True
    )
    def list_materials(request: BridgeRequest) -> object:
        """The materials, by number."""
        page = by_key(request, PRODUCTS, request.values("materialNumber") or None)
        return page.collection("materials", lambda each: _show(request, each), create=request.link("materials", "POST"))

    @api.route("POST", "materials", body=NewMaterial, reply=_ONE, status=201)
    async def create_material(request: BridgeRequest) -> object:
        """Create a material."""
        body = request.record(NewMaterial)

        def create(txn: Transaction) -> Product:
            if PRODUCTS.has(txn, body.number):
                raise Refusal(f"material {quoted(body.number)} exists already; change it with PUT")
            return _save(txn, request, Product(body.number), body)

        return _show(request, await write(create))

    @api.route("GET", "materials/<material_id>", reply=_ONE)
    def get_material(request: BridgeRequest, material_id: str) -> object:
        """One material."""
        return _show(request, _material(request.view, material_id))

    @api.route("PUT", "materials/<material_id>", body=MaterialChange, reply=_ONE)
    async def change_material(request: BridgeRequest, material_id: str) -> object:
        """Change a material. What is left out stays as it is."""
        body = request.record(MaterialChange)
        return _show(request, await write(lambda txn: _save(txn, request, _material(txn, material_id), body)))

    @api.route("DELETE", "materials/<material_id>", status=204)
    async def delete_material(request: BridgeRequest, material_id: str) -> None:
        """Delete a material that no order or operation makes."""
        await write(lambda txn: orders.delete_product(txn, _material(txn, material_id).number))


def _material(view: View, material_id: str) -> Product:
    return found(products.by_id(view, material_id), "material", material_id)


def _save(txn: Transaction, request: BridgeRequest, known: Product, body: MaterialChange) -> Product:
    unchanged("number", body.number, known.number)
    kind = known.type if body.type is None else body.type
    return products.put(txn, Product(known.number, request.reworded(known.description, body.description), kind))


def _show(request: BridgeRequest, material: Product) -> Resource[MaterialProperties]:
    properties = MaterialProperties(material.id, material.number, request.text(material.description), material.type)
    path = f"materials/{material.id}"
    made_by = request.link("productionOrders", materialNumber=material.number)
    return request.member(properties, path, productionOrders=made_by, **request.changes(path))
