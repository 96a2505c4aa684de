"""Equipment data: the values that machines report, and the trace tasks that ask for them."""

import re
from typing import Any

from msgspec import Struct

from gateway.base.errors import OverLimit
from gateway.intake.times import TimeFormatter
from gateway.plant.common.ids import next_number
from gateway.plant.equipment import samples
from gateway.plant.equipment.events import EquipmentData
from gateway.plant.equipment.samples import Reading
from gateway.plugin import BadInput, Table, Transaction, View, read_time
from plugins.aii import reports
from plugins.aii.codes import field_of
from plugins.aii.fields import MOST_ITEMS, Items
from plugins.aii.machines import ReportContext
from plugins.aii.settings import sample_budget_bytes

_FIELD = "equipmentDataValueList"
_MOST_TRACES = 100
_PLAIN_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,14})(\.[0-9]{1,17})?")  # "007" is a code, and stays text


class Trace(Struct):
    """A trace task: values that a machine was asked to report periodically."""

    equipment: str
    id: int
    period: str
    total: int
    group_size: int
    names: list[str]
    started: float
    received: int = 0

    @property
    def finished(self) -> bool:
        return self.received >= self.total


TRACES = Table("aii.traces", Trace)  # by equipment and id
_LAST_TRACE_IDS = Table("aii.traces.last", int)  # by equipment


def new_trace_id(txn: Transaction, code: str) -> int:
    trace_id = next_number(txn, _LAST_TRACE_IDS.get(txn, code), per_s=0.1)  # so that it fits in 31 bits
    while TRACES.has(txn, (code, trace_id)):
        trace_id += 1
    _LAST_TRACE_IDS.put(txn, code, trace_id)
    return trace_id


def start_trace(txn: Transaction, trace: Trace) -> None:
    TRACES.put(txn, (trace.equipment, trace.id), trace)
    known = sorted(TRACES.scan(txn, trace.equipment), key=lambda each: (not each.finished, each.started))
    for old in known[:-_MOST_TRACES]:
        TRACES.delete(txn, (old.equipment, old.id))


def data_report(txn: Transaction, context: ReportContext, report: reports.Data) -> None:
    asked = TRACES.get(txn, (context.code, report.trace_id)) if report.trace_id else None
    values = _named(report.equipment_data_value_list, report.equipment_data_name_list or (asked.names if asked else []))
    time_ms = _time_ms(txn, report.sample_time, int(txn.now * 1000))
    rows = keep(txn, context.code, values, time_ms)
    trace = _trace_of(txn, context.code, report.trace_id, {name for row in rows for name in row})
    warning = "its trace task has ended" if trace and trace.finished else ""
    if trace:
        trace.received = max(trace.received + len(rows), report.sample_number)
        TRACES.put(txn, (context.code, trace.id), trace)
    data = EquipmentData(
        equipment=context.code,
        values=values,
        sample_time=TimeFormatter(txn.settings.zone()).milliseconds(time_ms),
        sample_number=report.sample_number,
        trace_id=trace.id if trace else report.trace_id or None,
        provenance=context.provenance(warning),
    )
    if report.sample_time.strip("0") and not _time_ms(txn, report.sample_time, 0):
        data.provenance["extra"] = {**data.provenance.get("extra", {}), "sampleTime": report.sample_time}
    txn.publish(context.code, data)


def _named(values: Items, names: list[str]) -> Items:
    """A list of bare values follows the order of the names that were asked for, once for each sample."""
    if isinstance(values, dict) or not (values and names) or len(values) % len(names) or dict in map(type, values):
        return values
    rows = [dict(zip(names, values[at : at + len(names)], strict=True)) for at in range(0, len(values), len(names))]
    return rows[0] if len(rows) == 1 else rows


def _trace_of(view: View, code: str, trace_id: int, names: set[str]) -> Trace | None:
    """Most machines leave the id out, so a task is also known by its names."""
    if trace_id:
        return TRACES.get(view, (code, trace_id))
    return next((each for each in TRACES.scan(view, code) if not each.finished and set(each.names) == names), None)


def keep(txn: Transaction, code: str, values: Items, time_ms: int) -> list[dict[str, Any]]:
    """Store values as samples, and return them as one object for each moment."""
    rows, longest = _rows(values), txn.settings.limits.identifier_chars
    if sum(map(len, rows)) > MOST_ITEMS:
        raise BadInput(f"{_FIELD}: must have at most {MOST_ITEMS} values")
    for row in rows:
        row_ms = _time_ms(txn, str(row.pop("sampleTime", None) or ""), time_ms)
        if any(len(name) > longest for name in row):
            raise OverLimit(f"length of a name in {_FIELD}", "identifier_chars", longest)
        readings = {name: _reading(value) for name, value in row.items() if name}
        given = {name: reading for name, reading in readings.items() if reading.value is not None}
        samples.record(txn, code, row_ms, given, sample_budget_bytes(txn.settings))
    return rows


def _rows(values: Items) -> list[dict[str, Any]]:
    """The standard says array and shows an object. In an array, a name that comes again begins the next sample."""
    if isinstance(values, dict):
        return [dict(values)]
    rows: list[dict[str, Any]] = [{}]
    for at, item in enumerate(values):
        if not isinstance(item, dict):
            raise BadInput(f"{_FIELD}[{at}]: expected an object that names its value")
        name = field_of(item, "name")
        entries = {name: item} if isinstance(name, str) and "value" in map(str.lower, item) else item
        if not rows[-1].keys().isdisjoint(entries):
            rows.append({})
        rows[-1] |= entries
    return rows


def _reading(value: Any) -> Reading:
    unit = quantity = ""
    if isinstance(value, dict) and "value" in map(str.lower, value):
        unit, quantity = (str(field_of(value, key) or "")[:64] for key in ("unit", "dimensionType"))
        value = field_of(value, "value")
    if isinstance(value, str) and (number := _PLAIN_NUMBER.fullmatch(value.strip())):
        value = float(value) if number[1] else int(value)
    return Reading(value, unit, quantity)


def _time_ms(view: View, text: str, otherwise_ms: int) -> int:
    try:
        return round(read_time(text, view.settings.zone(), "sampleTime", view.now).timestamp() * 1000)
    except BadInput:
        return otherwise_ms
