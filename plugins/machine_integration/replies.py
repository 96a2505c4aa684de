"""The replies, ours and a MOM's. Every field has a default, so none is ever missing or null."""

from collections.abc import Iterable
from typing import Any, ClassVar

from msgspec import field

from gateway.plant.tracking.cell_records import Status
from gateway.plugin import Identifier
from plugins.machine_integration.messages import Item, PartLife

Fields = dict[str, Any]
"""A reply, or some of it, in the spelling of the wire."""

SUCCEEDED = "Succeeded"
NO_CELL = 0
STATUS_NUMBERS: dict[Status, int] = {"OK": 1, "NG": 2, "Rework": 4, "Hold": 5}


class Reply(Item, kw_only=True):
    """The fields that every reply has."""

    aliases: ClassVar = {"ResulitFlag": "ResultFlag", "MOIMessage": "MOMMessage", "MOMessage": "MOMMessage"}
    session_id: str = ""
    response_time: str = ""
    equipment_code: str = ""
    result_flag: bool = True
    success: bool = True
    message_code: str = "001"
    message: str = field(default=SUCCEEDED, name="MOMMessage")


def refused(reason: str, received: bool = True) -> Fields:
    return {"ResultFlag": received, "Success": False, "MessageCode": "002", "MOMMessage": reason}


def warned(fields: Fields, warnings: Iterable[str]) -> Fields:
    """The reply, with warnings after its message."""
    notes = [f"warning: {each}" for each in dict.fromkeys(warnings) if each]
    if not notes:
        return fields
    return fields | {"MOMMessage": "; ".join([fields.get("MOMMessage") or SUCCEEDED, *notes])}


class CellInfo(Item, kw_only=True):
    """One cell's status."""

    serial_no: Identifier = ""
    serial_no_status: int = NO_CELL
    bind_code: Identifier = ""
    grade: str | None = None  # left out until a plan has given one


class CellStateReply(Reply, kw_only=True):
    """The reply to CellState."""

    serial_nos: list[CellInfo] = field(default_factory=list)


class SeatedCellInfo(CellInfo, kw_only=True):
    """One cell's status, position and order."""

    position_no: int = 0
    wip_order_no: Identifier = ""


class ProcessCode(Item, kw_only=True):
    """A process that a tray may enter."""

    process_code: Identifier = ""


class ProductType(Item, kw_only=True):
    """A product that a tray is made for."""

    product_type: Identifier = ""


class TrayProperties(Item, kw_only=True):
    """A tray's properties."""

    process_codes: list[ProcessCode] = field(default_factory=list)
    product_types: list[ProductType] = field(default_factory=list)
    tray_barcode_property: str = ""
    capacity: int = 0
    production_line: str = ""


class TrayCellsStatusReply(Reply, kw_only=True):
    """The reply to TrayCellsStatus."""

    aliases: ClassVar = Reply.aliases | {"TrayBarcodePropertyys": "TrayBarcodePropertys"}
    tray_barcode: str = ""
    serial_nos: list[SeatedCellInfo] = field(default_factory=list)
    tray_barcode_propertys: list[TrayProperties] = field(default_factory=list)
    bind_code: str = ""
    production_line: str = ""
    process_code: str = ""
    count: int = 0


class AgingInputReply(Reply, kw_only=True):
    """The reply to AgingInput."""

    tray_barcode_property: str = ""


class RouteStep(Item, kw_only=True):
    """One step of a route."""

    number: str = ""
    process_code: str = ""
    process_name: str = ""


class ProcessApplyReply(Reply, kw_only=True):
    """The reply to ProcessApply."""

    wip_order_no: Identifier = ""
    product_no: str = ""
    process_info: list[RouteStep] = field(default_factory=list)


class ParameterInfo(Item, kw_only=True):
    """One process parameter, with its limits."""

    aliases: ClassVar = {"ParamterCode": "ParameterCode"}
    parameter_code: str = ""
    parameter_type: str = ""
    target_value: str = ""
    uom_code: str = field(default="", name="UOMCode")
    upper_control_limit: str = ""
    lower_control_limit: str = ""
    upper_specifications_limit: str = ""
    lower_specifications_limit: str = ""
    description: str = ""
    equipment_availability_flag: str = "TRUE"


class EqptRunReply(Reply, kw_only=True):
    """The reply to EqptRun."""

    product_desc: str = ""
    first_article_num: str = "0"
    debug_num: str = "0"
    param_version: str = ""
    param_refresh_flag: bool = False
    parameter_info: list[ParameterInfo] = field(default_factory=list)


class EqptAliveReply(Reply, kw_only=True):
    """The reply to EqptAlive."""

    key_flag: Identifier = "99"


class PartUploadReply(Reply, kw_only=True):
    """The reply to PartUpload."""

    part_info: list[PartLife] = field(default_factory=list)


class SkillInfo(Item, kw_only=True):
    """One skill of an employee."""

    employee_skill_code: str = ""
    employee_skill_description: str = ""
    employee_skilllevel: str = ""


class EmployeeInfo(Item, kw_only=True):
    """An employee, and their skills."""

    employee_no: Identifier = ""
    employee_skill_info: list[SkillInfo] = field(default_factory=list)


class ICCardCheckReply(Reply, kw_only=True):
    """The reply to ICCardCheck."""

    employee_info: list[EmployeeInfo] = field(default_factory=list)
