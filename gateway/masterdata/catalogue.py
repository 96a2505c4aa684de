"""Every kind of master data, in the order in which a workbook's sheets are applied and written."""

from gateway.base.errors import NotFound, quoted
from gateway.masterdata import cell_sheets, equipment_sheets, order_sheet, plan_sheet, staff_sheet, supply_sheets
from gateway.masterdata.sheet_spec import SheetSpec

KINDS = {
    kind.name: kind
    for kind in (
        equipment_sheets.EQUIPMENT_KIND,
        staff_sheet.KIND,
        equipment_sheets.PARAMETER_SETS_KIND,
        order_sheet.KIND,
        plan_sheet.KIND,
        cell_sheets.CELLS_KIND,
        cell_sheets.TRAYS_KIND,
        supply_sheets.MATERIALS_KIND,
        supply_sheets.TOOLS_KIND,
        supply_sheets.ASSIGNMENTS_KIND,
    )
}


def called(name: str) -> SheetSpec | None:
    return next((kind for kind in KINDS.values() if kind.is_called(name)), None)


def require(name: str) -> SheetSpec:
    if kind := called(name):
        return kind
    raise NotFound(f"{quoted(name)} is no kind of master data; the kinds are {', '.join(KINDS)}")
