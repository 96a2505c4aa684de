"""A tray's way through a process: the checks at entry, the dwell, and each cell's result."""

from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import Annotated, Any

from msgspec import UNSET, Meta, Struct, field

from gateway.base.errors import quoted
from gateway.config.settings import Name, Section
from gateway.plant import history
from gateway.plant.common.provenance import Provenance
from gateway.plant.equipment import alarms, equipment
from gateway.plant.tracking import cells, trays
from gateway.plant.tracking.cells import EXITS
from gateway.plant.tracking.events import CellMeasured, CellResult, Parameter, TrayDetails, TrayEntered, TrayLeft
from gateway.plant.tracking.trays import Slot, Tray, TrayVisit
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View

OVERDUE = "dwell-exceeded"
Seconds = Annotated[float, Meta(ge=0, le=1e9)]


class Process(Section, frozen=True):
    """The dwell rules of one process, from the settings."""

    code: Name
    equipment: tuple[str, ...] = ()  # beside all whose workplace has the process's code
    min_dwell_s: Seconds = 0
    max_dwell_s: Seconds = 0  # 0 is no maximum
    dwell_from: str = ""  # an earlier process

    def __post_init__(self) -> None:
        if 0 < self.max_dwell_s < self.min_dwell_s:
            raise ValueError("max_dwell_s is less than min_dwell_s, so no tray could leave in time")
        if self.dwell_from == self.code:
            raise ValueError("dwell_from names the process itself; name an earlier one, or leave it out")


class MeasuredCell(Struct):
    """One cell's result as its tray leaves a process."""

    serial: str
    passed: bool
    position: int | None = None
    parameters: list[Parameter] = field(default_factory=list)
    extra: dict[str, Any] | None = None  # the fields that the dialect does not define


class Deadline(Struct):
    """When a tray's visit exceeds the maximum dwell."""

    tray: str
    stay: TrayVisit
    max_dwell_s: float

    @property
    def key(self) -> tuple[int, str]:
        return int((self.stay.counts_from + self.max_dwell_s) * 1000), self.tray


_DEADLINES = Table("processes.deadlines", Deadline)  # by time and tray


def of_equipment(view: View, processes: Sequence[Process], code: str) -> Process:
    """Equipment that no process lists is in the one that is named like its workplace."""
    listed = next((process for process in processes if code in process.equipment), None)
    known = equipment.EQUIPMENT.get(view, code)
    return listed or named(processes, known.workplace if known else code)


def named(processes: Sequence[Process], code: str) -> Process:
    return next((process for process in processes if process.code == code), None) or Process(code=code)


def entry_faults(view: View, tray: Tray, slots: Sequence[Slot], process: Process, default_capacity: int) -> list[str]:
    faults = trays.position_faults(view, tray, slots, default_capacity) + trays.cell_faults(view, tray, slots)
    if tray.processes and process.code not in tray.processes:
        faults.append(f"it is not made for the process {quoted(process.code)}")
    return faults


def enter(
    txn: Transaction, code: str, process: Process, tray: Tray, slots: Sequence[Slot], details: TrayDetails
) -> list[str]:
    """Bind the cells and start the dwell, unchecked. Return warnings."""
    earlier = tray.stay
    serials = [slot.serial for slot in slots]
    warnings: list[str] = []
    if earlier and earlier.equipment == code and not _newcomers(tray, earlier, serials):
        warnings.append("the tray had entered already, and its dwell goes on")
    else:
        if earlier and earlier.equipment != code:
            warnings.append(f"the tray was not reported out of {quoted(earlier.equipment)}")
        if earlier:
            alarms.clear_alarm(txn, earlier.equipment, OVERDUE, tray.barcode)
        tray.stay = TrayVisit(
            code, process.code, txn.clock.stamp(), _dwell_start(txn, process, slots, warnings), serials
        )
        if process.max_dwell_s:
            deadline = Deadline(tray.barcode, tray.stay, process.max_dwell_s)
            _DEADLINES.put(txn, deadline.key, deadline)
    trays.set_cells(txn, tray, slots, code)
    trays.publish(txn, TrayEntered(tray.barcode, trays.positions(tray.cells), code, process.code, warnings, details))
    return warnings


def _newcomers(tray: Tray, stay: TrayVisit, serials: Sequence[str]) -> set[str]:
    """Those that have not been in the tray since it entered. An operator or a MOM may have refilled it meanwhile."""
    held = tray.serials()
    return set(serials) - set(held).intersection(stay.serials or held)


def _dwell_start(view: View, process: Process, slots: Sequence[Slot], warnings: list[str]) -> float:
    if not (process.dwell_from and slots):
        return view.clock.stamp()
    exits = {slot.serial: (EXITS.get(view, slot.serial) or {}).get(process.dwell_from, 0) for slot in slots}
    if unknown := [serial for serial in exits if not exits[serial]]:
        # It may have left a moment ago, so only the entry is sure to give it its full time.
        warnings.append(f"cell {quoted(unknown[0])} has no exit from {process.dwell_from}, so dwell counts from entry")
        return view.clock.stamp()
    return max(exits.values(), key=view.clock.corrected)


def exit_faults(view: View, tray: Tray, processes: Sequence[Process]) -> list[str]:
    if tray.stay is None:
        return []
    dwell_s, least_s = view.clock.elapsed_s(tray.stay.counts_from), named(processes, tray.stay.process).min_dwell_s
    if not least_s or dwell_s >= least_s:
        return []
    return [f"its dwell is {dwell_s:.0f} s, and the minimum of process {tray.stay.process} is {least_s:.0f} s"]


def leave(
    txn: Transaction,
    code: str,
    processes: Sequence[Process],
    tray: Tray,
    results: Sequence[MeasuredCell],
    details: TrayDetails,
) -> list[str]:
    """End the dwell and record the results, unchecked. Return warnings."""
    stay, held = tray.stay, set(tray.serials())
    process = named(processes, stay.process) if stay else of_equipment(txn, processes, code)
    dwell_s = txn.clock.elapsed_s(stay.counts_from) if stay else None
    results, warnings = _merged(results)
    unbound = [result for result in results if result.serial not in held]
    if stay is None:
        warnings.append(f"tray {quoted(tray.barcode)} never entered, so its dwell is unknown")
    else:
        if stay.equipment != code:
            warnings.append(f"the tray had entered {quoted(stay.equipment)}")
        if 0 < process.max_dwell_s < (dwell_s or 0):
            warnings.append(_raise_overdue(txn, Deadline(tray.barcode, stay, process.max_dwell_s)))
        alarms.clear_alarm(txn, stay.equipment, OVERDUE, tray.barcode)
    if held:
        warnings += [f"cell {quoted(result.serial)} is not bound to this tray" for result in unbound]
    tray.stay, tray.last_process = None, process.code
    trays.save(txn, tray)
    slots = tray.cells + [Slot(result.serial, result.position or 0) for result in unbound]
    for slot in slots:
        note_exit(txn, slot.serial, process.code)
    for result in results:
        cell = cells.update(txn, result.serial, code, False, **({} if result.passed else {"status": "NG"}))
        data = CellResult(
            code,
            result.serial,
            result.passed,
            cell.order or None,
            position=result.position,
            tray=tray.barcode,
            process=process.code,
            dwell_s=dwell_s,
            status=cell.status,
            parameters=result.parameters,
            extra=result.extra or UNSET,
        )
        history.publish(txn, result.serial, data, [("cell", result.serial)])
    failed = [result.serial for result in results if not result.passed]
    trays.publish(
        txn, TrayLeft(tray.barcode, trays.positions(slots), code, process.code, dwell_s, failed, warnings, details)
    )
    return warnings


def keep_measurements(
    txn: Transaction, code: str, barcode: str, results: Sequence[MeasuredCell], reason: str, provenance: Provenance
) -> None:
    """Record what was measured on a tray that may not leave, for `reason`. No verdict counts yet."""
    for result in _merged(results)[0]:
        extra = provenance.get("extra", {}) | (result.extra or {})
        own: Provenance = {**provenance, "extra": extra} if extra else provenance
        data = CellMeasured(
            code, result.serial, result.passed, result.position, barcode, result.parameters, reason, own
        )
        history.publish(txn, result.serial, data, [("cell", result.serial)])


def note_exit(txn: Transaction, serial: str, process: str) -> None:
    EXITS.put(txn, serial, (EXITS.get(txn, serial) or {}) | {process: txn.clock.stamp()})


def _merged(results: Sequence[MeasuredCell]) -> tuple[list[MeasuredCell], list[str]]:
    """One result a cell, with all of its parameters. It fails if any entry does."""
    merged: dict[str, MeasuredCell] = {}
    warnings: dict[str, None] = {}
    for result in results:
        first = merged.setdefault(result.serial, result)
        if first is not result:
            passed, parameters = first.passed and result.passed, first.parameters + result.parameters
            merged[result.serial] = MeasuredCell(
                result.serial, passed, first.position, parameters, first.extra or result.extra
            )
            warnings[f"cell {quoted(result.serial)} is listed twice"] = None
    return list(merged.values()), list(warnings)


def watch_deadlines(txn: Transaction) -> None:
    """Raise the alarm for each tray that has stayed too long, and clear it for one that is gone or empty."""
    if txn.clock.is_unsettled():  # a wrong clock at the boot would make every tray overdue
        return
    if txn.clock.is_newly_set():
        _withdraw_alarms(txn)
    for deadline in _passed(txn):
        tray = trays.get(txn, deadline.tray)
        if tray.stay == deadline.stay and tray.cells:
            _raise_overdue(txn, deadline)
        else:
            _DEADLINES.delete(txn, deadline.key)
            active = alarms.ALARMS.get(txn, (deadline.stay.equipment, OVERDUE, deadline.tray))
            if active and not (tray.cells and tray.stay and tray.stay.equipment == deadline.stay.equipment):
                alarms.clear_alarm(txn, deadline.stay.equipment, OVERDUE, deadline.tray)


def _withdraw_alarms(txn: Transaction) -> None:
    """A tray is overdue no longer if the time off turns out to have been shorter."""
    overdue = {deadline.tray for deadline in _passed(txn)}
    for alarm in alarms.ALARMS.scan(txn):
        if alarm.code == OVERDUE and alarm.instance not in overdue:
            alarms.clear_alarm(txn, alarm.equipment, OVERDUE, alarm.instance)


def _passed(view: View) -> Iterator[Deadline]:
    """The table is in the order of the wall clock, which is the order of time unless the clock has stepped."""
    end_ms = (view.now + view.clock.most_ahead_s()) * 1000
    deadlines = takewhile(lambda deadline: deadline.key[0] < end_ms, _DEADLINES.scan(view))
    return (each for each in deadlines if view.clock.elapsed_s(each.stay.counts_from) > each.max_dwell_s)


def _raise_overdue(txn: Transaction, deadline: Deadline) -> str:
    stay, most_s = deadline.stay, deadline.max_dwell_s
    text = f"tray {quoted(deadline.tray)} is over the maximum dwell of process {stay.process}, {most_s:.0f} s"
    alarms.set_alarm(txn, stay.equipment, OVERDUE, text, deadline.tray, tray=deadline.tray)
    return text
