"""Equipment and its parameter sets as master data."""

from decimal import Decimal, InvalidOperation

from msgspec import structs

from gateway.base.errors import BadInput, OverLimit, Refusal, quoted
from gateway.masterdata.columns import YES_OR_NO, Column
from gateway.masterdata.sheet_spec import Exclusive, Parts, Record, SheetSpec
from gateway.plant.cycling import channels
from gateway.plant.cycling.channels import CHANNELS
from gateway.plant.equipment import alarms, equipment, locations, parameters
from gateway.plant.equipment.alarms import ALARMS
from gateway.plant.equipment.equipment import EQUIPMENT
from gateway.plant.equipment.events import EquipmentRemoved
from gateway.plant.equipment.parameters import PARAMETER_SETS, Parameter, ParameterSet
from gateway.plant.staff import logins
from gateway.store.transaction import Transaction, View

EQUIPMENT_HEADINGS = "equipment equipment_code device_code 设备 设备编号 Anlage Anlagen Maschine"


def define_equipment(txn: Transaction, record: Record, by: str) -> None:
    code, workplace, name = record["code"], record.get("workplace", ""), record.get("name", "")
    for fixed in txn.settings.equipment:
        pairs = ((fixed.workplace, workplace), (fixed.name, name))
        if fixed.code == code and any(theirs and ours not in ("", theirs) for theirs, ours in pairs):
            raise Refusal(f"equipment {quoted(code)} is set by [[equipment]] in the settings; change it there")
    equipment.define(txn, code, workplace, name)


def remove_equipment(txn: Transaction, code: str, by: str, force: bool = False) -> None:
    """For a code that was mistyped, or a machine that has gone. `force` also deletes a cabinet's channels."""
    obstacles = {
        "is online": equipment.require(txn, code).online,
        "is set by [[equipment]] in the settings": any(each.code == code for each in txn.settings.equipment),
    }
    for obstacle in filter(obstacles.get, obstacles):
        raise Refusal(f"equipment {quoted(code)} {obstacle}, so it stays")
    if CHANNELS.first(txn, code) and not force:
        raise Refusal(f"equipment {quoted(code)} has channels on record, so it stays; retire it with force=1")
    channels.delete_all(txn, code)
    locations.delete_all(txn, code)
    for alarm in list(ALARMS.scan(txn, code)):
        alarms.clear_alarm(txn, code, alarm.code, alarm.instance, by=by)
    logins.log_out(txn, code)
    EQUIPMENT.delete(txn, code)
    txn.publish(code, EquipmentRemoved(code, by))


def _check_room(view: View, count: int) -> None:
    if EQUIPMENT.count(view) + count > view.settings.limits.equipment:
        raise OverLimit("equipment codes", "equipment", view.settings.limits.equipment)


EQUIPMENT_KIND = SheetSpec(
    "equipment",
    "machines devices 设备 Anlagen Maschinen",
    key=[Column("code", "name", EQUIPMENT_HEADINGS, True)],
    columns=[
        Column("workplace", "name", "工位 工作中心 Arbeitsplatz"),
        Column("name", "name", "名称 设备名称 Bezeichnung"),
    ],
    apply=define_equipment,
    exists=lambda view, record: EQUIPMENT.has(view, record["code"]),
    records=lambda view: map(structs.asdict, EQUIPMENT.scan(view)),
    check_new=_check_room,
)


def show_set(each: ParameterSet) -> Record:
    return structs.asdict(each) | {"parameters": [structs.asdict(parameter) for parameter in each.parameters]}


def apply_set(txn: Transaction, record: Record, by: str) -> ParameterSet:
    changes = dict(record)
    if "parameters" in changes:
        changes["parameters"] = [_checked(Parameter(**each)) for each in changes["parameters"]]
    if "equipment" in changes:
        changes["equipment"] = [code for code in dict.fromkeys(changes["equipment"]) if code]
    new = structs.replace(PARAMETER_SETS.get(txn, record["name"]) or ParameterSet(record["name"]), **changes)
    parameters.update(txn, new, by)
    return new


def _checked(parameter: Parameter) -> Parameter:
    for lower, upper in (
        (parameter.lower_control, parameter.upper_control),
        (parameter.lower_spec, parameter.upper_spec),
    ):
        try:
            crossed = Decimal(lower) > Decimal(upper)
        except InvalidOperation:  # a limit may be empty, or a word
            continue
        if crossed:
            raise BadInput(f"parameter {quoted(parameter.code)}: the lower limit {lower} is above the upper, {upper}")
    return structs.replace(parameter, type=parameter.type or "1")


PARAMETER_SETS_KIND = SheetSpec(
    "parameter-sets",
    "parameters 参数 工艺参数 参数集 Parameter Parametersätze",
    key=[Column("set", "name", "name parameter_set 参数集 Parametersatz", True, stored_as="name")],
    columns=[
        Column("equipment", "names", EQUIPMENT_HEADINGS),
        Column("product", "text", "ProductDesc 产品 产品名称 Produkt"),
        Column("version", "name", "ParamVersion 版本 参数版本"),
        Column("first_articles", "whole", "FirstArticleNum 首件数量 Erstmuster", most=1e9),
        Column("tuning_pieces", "whole", "DebugNum 调机数量 Einrichtteile", most=1e9),
    ],
    parts=Parts(
        "parameters",
        [
            Column("parameter", "name", "code ParameterCode 参数 参数编码", True, stored_as="code"),
            Column("type", "name", "ParameterType 参数类型 Typ"),
            Column("target", "figure", "TargetValue 推荐值 目标值 Sollwert"),
            Column("unit", "name", "UOMCode 单位 Einheit"),
            Column("lower_control", "limit", "LowerControlLimit 控制下限 控制下限值 UEG"),
            Column("upper_control", "limit", "UpperControlLimit 控制上限 控制上限值 OEG"),
            Column("lower_spec", "limit", "LowerSpecificationsLimit 规格下限 规格下限值 UTG"),
            Column("upper_spec", "limit", "UpperSpecificationsLimit 规格上限 规格上限值 OTG"),
            Column("description", "text", "描述 参数描述 Beschreibung"),
            Column("available", "choice", "EquipmentAvailabilityFlag 可用 verfügbar", choices=YES_OR_NO),
        ],
        unique=[["code"]],
    ),
    apply=apply_set,
    exists=lambda view, record: PARAMETER_SETS.has(view, record["name"]),
    records=lambda view: map(show_set, PARAMETER_SETS.scan(view)),
    exclusive=Exclusive("equipment", lambda view, record: record.get("equipment", ())),
)
