"""Time series of the values that equipment reports.

They are the bulkiest thing in the store and the least precious, so they have a budget in bytes as well as
an age. Both are kept by dropping the reports that arrived first, whatever the device's clock said.
"""

from collections.abc import Iterator, Mapping
from itertools import takewhile
from typing import Any, NamedTuple

from msgspec import Struct

from gateway.store.encoding import pack
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View

_ENTRY_BYTES = 64  # an entry's share of its page, and the fixed parts of its key


class Reading(NamedTuple):
    """A reported value with its unit."""

    value: Any
    unit: str = ""
    quantity: str = ""  # such as "temperature"


class Sample(Struct, array_like=True):
    """One stored value of a series."""

    time_ms: int
    report: int  # tells apart samples of one millisecond
    value: Any


class Series(Struct, omit_defaults=True):
    """The samples of one name on one piece of equipment."""

    equipment: str
    name: str
    unit: str = ""
    quantity: str = ""
    count: int = 0


class _Report(Struct, array_like=True):
    number: int
    arrived: float
    equipment: str
    time_ms: int
    names: list[str]
    size: int


class _Totals(Struct, array_like=True):
    reports: int = 0  # ever
    size: int = 0  # of those that are kept


SERIES = Table("samples.series", Series)  # by equipment and name
_SAMPLES = Table("samples", Sample)  # by equipment, name, time and report
_REPORTS = Table("samples.reports", _Report)  # by number
_TOTALS = Table("samples.ledger", _Totals)


def record(txn: Transaction, equipment: str, time_ms: int, readings: Mapping[str, Reading], budget_bytes: int) -> None:
    """Store the values of one moment, and drop the oldest that no longer fit."""
    if not readings:
        return
    totals = _TOTALS.get(txn, ()) or _Totals()
    totals.reports += 1
    size = _ENTRY_BYTES
    for name, reading in readings.items():
        series = SERIES.get(txn, (equipment, name)) or Series(equipment, name)
        series.unit, series.quantity = reading.unit or series.unit, reading.quantity or series.quantity
        series.count += 1
        SERIES.put(txn, (equipment, name), series)
        _SAMPLES.put(txn, (equipment, name, time_ms, totals.reports), Sample(time_ms, totals.reports, reading.value))
        size += _ENTRY_BYTES + len(pack((equipment, name, name, reading.value)))
    _REPORTS.put(txn, totals.reports, _Report(totals.reports, txn.now, equipment, time_ms, list(readings), size))
    totals.size += size
    _TOTALS.put(txn, (), totals)
    if totals.size > budget_bytes:
        trim(txn, 0, budget_bytes, size)


def trim(txn: Transaction, arrived_before: float, budget_bytes: int, step_bytes: int = 50_000) -> bool:
    """Drop about `step_bytes` of what is too old or over the budget. Return whether anything went."""
    totals = _TOTALS.get(txn, ()) or _Totals()
    size = totals.size
    for report in _REPORTS.scan(txn):
        is_old = txn.clock.is_before(report.arrived * 1000, arrived_before * 1000)
        if size - totals.size >= step_bytes or (not is_old and totals.size <= budget_bytes):
            break
        _drop(txn, report)
        totals.size -= report.size
    if totals.size != size:
        _TOTALS.put(txn, (), totals)
    return totals.size != size


def _drop(txn: Transaction, report: _Report) -> None:
    _REPORTS.delete(txn, report.number)
    for name in report.names:
        key = (report.equipment, name)
        _SAMPLES.delete(txn, (*key, report.time_ms, report.number))
        series = SERIES.get(txn, key)
        if series and series.count > 1:
            series.count -= 1
            SERIES.put(txn, key, series)
        else:
            SERIES.delete(txn, key)


def read(
    view: View,
    equipment: str,
    name: str,
    start_ms: int = 0,
    end_ms: int = 2**62,
    *,
    reverse: bool = False,
    after: tuple[int, int] | None = None,
) -> Iterator[Sample]:
    """The samples with `start_ms <= time_ms < end_ms`, lazily. `after` is the time and report to go on from."""
    edge: tuple[int, ...] = (end_ms,) if reverse else (start_ms - 1,)
    if after and start_ms <= after[0] < end_ms:
        edge = after
    elif after and (after[0] < start_ms) == reverse:
        return iter(())
    found = _SAMPLES.scan(view, (equipment, name), after=(equipment, name, *edge), reverse=reverse)
    return takewhile(lambda sample: start_ms <= sample.time_ms < end_ms, found)


def latest(view: View, equipment: str, name: str) -> Sample | None:
    return _SAMPLES.first(view, (equipment, name), reverse=True)
