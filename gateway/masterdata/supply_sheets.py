"""Materials, tools and recipe assignments as master data."""

from msgspec import structs

from gateway.masterdata.columns import YES_OR_NO, Column
from gateway.masterdata.equipment_sheets import EQUIPMENT_HEADINGS
from gateway.masterdata.sheet_spec import SheetSpec
from gateway.plant.equipment import recipes
from gateway.plant.equipment.recipes import ASSIGNMENTS, Assignment
from gateway.plant.supplies import materials, tools
from gateway.plant.supplies.materials import MATERIALS
from gateway.plant.supplies.tools import TOOLS

_SCOPES = {
    "serial": "serial",
    "order": "order",
    "prefix": "prefix",
    "序列号": "serial",
    "订单": "order",
    "前缀": "prefix",
}
_LAYERS = {"t": "T", "b": "B", "s": "S", "top": "T", "bottom": "B", "single": "S"}

MATERIALS_KIND = SheetSpec(
    "materials",
    "blocked-materials 物料 Material Materialien",
    key=[Column("material", "name", "serial material_sn lot 物料条码 批次 Charge", True, stored_as="serial")],
    columns=[
        Column("number", "name", "material_number 物料号 料号 Materialnummer"),
        Column("blocked", "choice", "冻结 禁用 gesperrt", True, YES_OR_NO),
        Column("reason", "text", "原因 Grund"),
    ],
    apply=lambda txn, record, by: materials.update(txn, by=by, **record),
    exists=lambda view, record: MATERIALS.has(view, record["serial"]),
    records=lambda view: map(structs.asdict, MATERIALS.scan(view)),
)

TOOLS_KIND = SheetSpec(
    "tools",
    "tool-lives 工具 治具 Werkzeuge",
    key=[Column("tool", "name", "serial tool_sn 工具 工具编号 治具编号 Werkzeug", True, stored_as="serial")],
    columns=[
        Column("name", "name", "名称 Bezeichnung"),
        Column("description", "text", "描述 Beschreibung"),
        Column("life", "number", "寿命 Standzeit Standmenge"),
        Column("warning", "number", "预警 预警寿命 Warngrenze"),
        Column("used", "number", "已用 已用寿命 verbraucht"),
    ],
    apply=lambda txn, record, by: tools.update(txn, by=by, **record),
    exists=lambda view, record: TOOLS.has(view, record["serial"]),
    records=lambda view: map(structs.asdict, TOOLS.scan(view)),
)

ASSIGNMENTS_KIND = SheetSpec(
    "recipe-assignments",
    "recipes 配方 Rezepte",
    key=[
        Column("scope", "choice", "范围 Geltung", True, _SCOPES),
        Column("key", "name", "值 Schlüssel", True),
        Column("equipment", "name", EQUIPMENT_HEADINGS),
        Column("layer", "choice", "面别 Seite", choices=_LAYERS),
    ],
    columns=[Column("recipe", "name", "配方 程序 Rezept", True), Column("version", "name", "版本")],
    apply=lambda txn, record, by: recipes.assign(txn, Assignment(**record), by),
    exists=lambda view, record: ASSIGNMENTS.has(view, Assignment(**record).slot()),
    records=lambda view: map(structs.asdict, ASSIGNMENTS.scan(view)),
)
