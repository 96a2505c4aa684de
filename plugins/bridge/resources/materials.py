"""`materials`: what orders make."""

from gateway.base.errors import Refusal, quoted
from gateway.intake.coerce import Identifier
from gateway.plant.production import orders, products
from gateway.plant.production.order_records import Material
from gateway.plant.production.products import MATERIALS
from gateway.store.transaction import Transaction, View
from plugins.bridge.api import Api
from plugins.bridge.hal import Collection, Resource, Shape
from plugins.bridge.paging import BY_OFFSET, by_key
from plugins.bridge.request import Ask, found, unchanged
from plugins.bridge.resources.references import MaterialProperties

_ONE = Resource[MaterialProperties]


class MaterialChange(Shape, kw_only=True):
    number: Identifier | None = None
    description: str | None = None
    type: Identifier | None = None


class NewMaterial(MaterialChange, kw_only=True):
    number: Identifier


def add_routes(api: Api) -> None:
    write = api.gateway.write

    @api.route(
        "GET", "materials", query=(*BY_OFFSET, "materialNumber"), reply=Collection[MaterialProperties], search=True
    )
    def list_materials(ask: Ask) -> object:
        """The materials, by number."""
        page = by_key(ask, MATERIALS, ask.values("materialNumber") or None)
        return page.collection("materials", lambda each: _show(ask, each), create=ask.link("materials", "POST"))

    @api.route("POST", "materials", body=NewMaterial, reply=_ONE, status=201)
    async def create_material(ask: Ask) -> object:
        """Create a material."""
        body = ask.record(NewMaterial)

        def create(txn: Transaction) -> Material:
            if MATERIALS.has(txn, body.number):
                raise Refusal(f"material {quoted(body.number)} exists already; change it with PUT")
            return _save(txn, ask, Material(body.number), body)

        return _show(ask, await write(create))

    @api.route("GET", "materials/<material_id>", reply=_ONE)
    def get_material(ask: Ask, material_id: str) -> object:
        """One material."""
        return _show(ask, _material(ask.view, material_id))

    @api.route("PUT", "materials/<material_id>", body=MaterialChange, reply=_ONE)
    async def change_material(ask: Ask, material_id: str) -> object:
        """Change a material. What is left out stays as it is."""
        body = ask.record(MaterialChange)
        return _show(ask, await write(lambda txn: _save(txn, ask, _material(txn, material_id), body)))

    @api.route("DELETE", "materials/<material_id>", status=204)
    async def delete_material(ask: Ask, material_id: str) -> None:
        """Delete a material that no order or operation makes."""
        await write(lambda txn: orders.delete_material(txn, _material(txn, material_id).number))


def _material(view: View, material_id: str) -> Material:
    return found(products.by_id(view, material_id), "material", material_id)


def _save(txn: Transaction, ask: Ask, known: Material, body: MaterialChange) -> Material:
    unchanged("number", body.number, known.number)
    kind = known.type if body.type is None else body.type
    return products.put(txn, Material(known.number, ask.reworded(known.description, body.description), kind))


def _show(ask: Ask, material: Material) -> Resource[MaterialProperties]:
    properties = MaterialProperties(material.id, material.number, ask.text(material.description), material.type)
    path = f"materials/{material.id}"
    made_by = ask.link("productionOrders", materialNumber=material.number)
    return ask.member(properties, path, productionOrders=made_by, **ask.changes(path))
