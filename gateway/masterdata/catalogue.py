"""Every kind of master data, in the order in which a workbook's sheets are applied and written."""

from gateway.errors import NotFound, quoted
from gateway.masterdata import goods, interlocks, machines, orders, people
from gateway.masterdata.kind import Kind

KINDS = {
    kind.name: kind
    for kind in (
        machines.EQUIPMENT_KIND,
        people.KIND,
        machines.PARAMETER_SETS_KIND,
        orders.KIND,
        goods.CELLS_KIND,
        goods.TRAYS_KIND,
        interlocks.MATERIALS_KIND,
        interlocks.TOOLS_KIND,
        interlocks.ASSIGNMENTS_KIND,
    )
}


def called(name: str) -> Kind | None:
    return next((kind for kind in KINDS.values() if kind.is_called(name)), None)


def require(name: str) -> Kind:
    if kind := called(name):
        return kind
    raise NotFound(f"{quoted(name)} is no kind of master data; the kinds are {', '.join(KINDS)}")
