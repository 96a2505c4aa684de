"""The events about cells and trays."""

from typing import Any, Literal, NotRequired, TypedDict

from msgspec import UNSET, UnsetType

from gateway.plant.common.provenance import Provenance
from gateway.store.event_types import EventCatalogue, EventData

Status = Literal["OK", "NG", "Rework", "Hold"]

EVENTS = EventCatalogue()


class Parameter(TypedDict):
    """One measured value of a result, as the device sent it."""

    code: str
    description: str
    value: str
    lower_limit: str
    upper_limit: str
    target: str
    result: str
    passed: bool
    defect_code: str
    extra: NotRequired[dict[str, Any]]


class CellPosition(TypedDict):
    """A cell, and its position in a tray."""

    serial: str
    position: int


class TrayDetails(Provenance, total=False):
    """What a request about a tray adds."""

    equipment: str
    op_flag: int
    cell_extras: dict[str, dict[str, Any]]
    without_serial: list[dict[str, Any]]


@EVENTS.add("cell.updated", "Cell changed")
class CellUpdated(EventData):
    """A cell was created, or its status, bind code or order changed."""

    serial: str
    status: Status
    bind_code: str
    order: str
    by: str


@EVENTS.add("cell.result", "Result")
class CellResult(EventData):
    """A machine passed or failed a cell. A cell that left a process has `tray`, and any other `result_code`."""

    equipment: str
    serial: str
    passed: bool
    order: str | None
    position: int | UnsetType | None = UNSET
    tray: str | UnsetType = UNSET
    process: str | UnsetType = UNSET
    dwell_s: float | UnsetType | None = UNSET
    status: Status | UnsetType = UNSET
    parameters: list[Parameter] | UnsetType = UNSET
    carrier: str | UnsetType = UNSET
    result_code: str | UnsetType = UNSET
    defects: list[Any] | UnsetType = UNSET
    extra: dict[str, Any] | UnsetType = UNSET


@EVENTS.add("cell.measured", "Measured")
class CellMeasured(EventData):
    """A cell was measured in a tray that was not allowed to leave. It is no verdict, and `refused` has the reason."""

    equipment: str
    serial: str
    passed: bool
    position: int | None
    tray: str
    parameters: list[Parameter]
    refused: str
    provenance: Provenance


@EVENTS.add("inspection.recorded", "Inspected")
class InspectionRecorded(EventData):
    """An inspection device checked a cell."""

    equipment: str
    serial: str
    passed: bool
    order: str
    measured_at: str
    device_time: str
    station: int | str | None
    scheme: str
    check: str
    product_type: int | str | None
    detail: Any
    defect_code: int | str | None
    defect: str
    provenance: Provenance


@EVENTS.add("tray.updated", "Tray changed")
class TrayUpdated(EventData):
    """A tray was created, or its properties changed."""

    tray: str
    capacity: int
    kind: str
    production_line: str
    processes: list[str]
    products: list[str]
    by: str


class TrayCellsEvent(EventData):
    """The base of the events about some cells of a tray. Each is in the history of the tray and of those cells."""

    tray: str
    cells: list[CellPosition]


@EVENTS.add("tray.bound", "Put in tray")
class TrayBound(TrayCellsEvent):
    """Cells were put into a tray, or moved within it."""

    by: str


@EVENTS.add("tray.unbound", "Taken from tray")
class TrayUnbound(TrayCellsEvent):
    """Cells were taken out of a tray."""

    by: str
    provenance: TrayDetails


@EVENTS.add("tray.entered", "Tray entered")
class TrayEntered(TrayCellsEvent):
    """A tray entered a process."""

    equipment: str
    process: str
    warnings: list[str]
    provenance: TrayDetails


@EVENTS.add("tray.left", "Tray left")
class TrayLeft(TrayCellsEvent):
    """A tray left a process. `failed` lists the serials that did not pass."""

    equipment: str
    process: str
    dwell_s: float | None
    failed: list[str]
    warnings: list[str]
    provenance: TrayDetails
