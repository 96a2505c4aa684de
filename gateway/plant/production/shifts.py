"""The calendar of each workplace: shifts with their breaks, maintenance, and the operating time that is left.

All times are instants, so a shift that crosses midnight or a clock change is as long as it really was.
"""

from collections.abc import Iterator
from datetime import date, datetime
from itertools import takewhile

from msgspec import Struct, field, structs

from gateway.base.errors import BadInput, quoted
from gateway.plant.common import intervals
from gateway.plant.common.erp_key import NO_ERP_KEY, ErpKey
from gateway.plant.common.expiry import ExpiryQueue
from gateway.plant.common.ids import make_id
from gateway.plant.common.index import Index, IndexEntry
from gateway.plant.common.intervals import Interval
from gateway.plant.production import workplaces
from gateway.plant.production.events import WorkplaceShiftsUpdated
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View

FREE, EARLY, LATE, NIGHT, MANUAL = 1, 11, 12, 13, 14  # type codes: 1 to 10 are all free, and 15 is manual too
LONGEST_DAYS = 92
_LONGEST_MS = LONGEST_DAYS * 86_400_000


class Shift(Struct, omit_defaults=True):
    """One shift of one workplace."""

    workplace: str
    start_ms: int
    end_ms: int
    type_code: int = MANUAL
    day: str = ""  # the day that it counts for, like 2025-03-01; by default the one on which it starts
    breaks: list[Interval] = field(default_factory=list)
    erp_key: ErpKey = NO_ERP_KEY
    id: str = ""  # given by `put`, from the workplace and the start that it first had

    @property
    def working(self) -> bool:
        return self.type_code >= EARLY


class Maintenance(Struct, omit_defaults=True):
    """A period of planned maintenance."""

    workplace: str
    start_ms: int
    end_ms: int
    description: str = ""
    id: str = ""


SHIFTS = Table("shifts", Shift, counted=True)  # by id
MAINTENANCE = Table("maintenance", Maintenance)  # by id
SHIFT_INDEX = Index("shifts")  # sorted by start; facet: workplace
MAINTENANCE_INDEX = Index("maintenance")  # likewise
EXPIRIES = (
    ExpiryQueue("shifts", lambda txn, _, id: delete(txn, id, publish=False)),
    ExpiryQueue("maintenance", lambda txn, _, id: delete_maintenance(txn, id, publish=False)),
)


def put(txn: Transaction, shift: Shift, publish: bool = True) -> Shift:
    """Create a shift, or replace the one with its id, or else the one with its workplace and start.

    For many at once, pass `announce=False` and then call `publish_change` once for each workplace.
    """
    check(shift)
    day = shift.day or datetime.fromtimestamp(shift.start_ms / 1000, txn.settings.zone()).date().isoformat()
    shift = structs.replace(shift, id=shift.id or _id_for(txn, shift), day=day, breaks=intervals.union(shift.breaks))
    known = SHIFTS.get(txn, shift.id)
    if shift != known:
        workplaces.ensure(txn, shift.workplace, shift.erp_key)
        SHIFTS.put(txn, shift.id, shift)
        reindex(txn, shift.id)
        for workplace in dict.fromkeys([(known or shift).workplace, shift.workplace]) if publish else ():
            publish_change(txn, workplace)
    return shift


def check(shift: Shift) -> None:
    """Raise `BadInput` for a shift that `put` would refuse."""
    name = f"the shift at workplace {quoted(shift.workplace)}"
    _check_period(name, shift)
    if not 1 <= shift.type_code <= 15:
        raise BadInput(f"{name} has the type {shift.type_code}; types are 1 to 15")
    if not all(shift.start_ms <= start <= end <= shift.end_ms for start, end in shift.breaks):
        raise BadInput(f"{name} has a break that lies outside it, or ends before it starts")
    try:
        date.fromisoformat(shift.day or "2000-01-01")
    except ValueError:
        raise BadInput(f"{name} has the day {quoted(shift.day)}; write it like 2025-03-01") from None


def delete(txn: Transaction, id: str, publish: bool = True) -> bool:
    """Return whether there was such a shift."""
    known = SHIFTS.get(txn, id)
    if known:
        SHIFTS.delete(txn, id)
        reindex(txn, id)
        if publish:
            publish_change(txn, known.workplace)
    return known is not None


def put_maintenance(txn: Transaction, planned: Maintenance) -> Maintenance:
    """Plan maintenance, in place of any with the same workplace and start."""
    _check_period(f"the maintenance at workplace {quoted(planned.workplace)}", planned)
    workplaces.require(txn, planned.workplace)
    planned = structs.replace(planned, id=make_id("maintenance", planned.workplace, planned.start_ms))
    if planned != MAINTENANCE.get(txn, planned.id):
        MAINTENANCE.put(txn, planned.id, planned)
        reindex_maintenance(txn, planned.id)
        publish_change(txn, planned.workplace)
    return planned


def delete_maintenance(txn: Transaction, id: str, publish: bool = True) -> bool:
    known = MAINTENANCE.get(txn, id)
    if known:
        MAINTENANCE.delete(txn, id)
        reindex_maintenance(txn, id)
        if publish:
            publish_change(txn, known.workplace)
    return known is not None


def publish_change(txn: Transaction, workplace: str) -> None:
    txn.publish(workplace, WorkplaceShiftsUpdated(workplace, workplaces.workplace_id(workplace)))


def reindex(txn: Transaction, id: str) -> None:
    """Bring the index in line with a change to SHIFTS."""
    _index(txn, SHIFT_INDEX, EXPIRIES[0], id, SHIFTS.get(txn, id))


def reindex_maintenance(txn: Transaction, id: str) -> None:
    """Bring the index in line with a change to MAINTENANCE."""
    _index(txn, MAINTENANCE_INDEX, EXPIRIES[1], id, MAINTENANCE.get(txn, id))


def between(view: View, workplace: str, start_ms: int, end_ms: int) -> list[Shift]:
    """A workplace's shifts that touch this time, oldest first."""
    ids = _touching(view, SHIFT_INDEX, workplace, start_ms, end_ms)
    return [shift for id in ids if (shift := SHIFTS.get(view, id))]


def shift_at(view: View, workplace: str, time_ms: int) -> Shift | None:
    """Where two shifts overlap, the one that started later."""
    for entry in SHIFT_INDEX.walk(view, ("workplace", workplace), (time_ms + 1, ""), reverse=True):
        if entry.end_ms > time_ms:
            return SHIFTS.get(view, entry.id)
        if entry.start_ms < time_ms - _LONGEST_MS:
            break
    return None


def has_calendar(view: View, workplace: str) -> bool:
    return SHIFT_INDEX.count(view, ("workplace", workplace)) > 0


def maintenance_between(view: View, workplace: str, start_ms: int, end_ms: int) -> list[Maintenance]:
    ids = _touching(view, MAINTENANCE_INDEX, workplace, start_ms, end_ms)
    return [planned for id in ids if (planned := MAINTENANCE.get(view, id))]


def operating_times(view: View, workplace: str, start_ms: int, end_ms: int) -> list[Interval]:
    """When a workplace is meant to produce: its working shifts, less their breaks and less maintenance."""
    worked = [
        stretch
        for shift in between(view, workplace, start_ms, end_ms)
        if shift.working
        for stretch in intervals.subtract([(shift.start_ms, shift.end_ms)], shift.breaks)
    ]
    return without_maintenance(view, workplace, intervals.clip(worked, start_ms, end_ms))


def without_maintenance(view: View, workplace: str, times: list[Interval]) -> list[Interval]:
    """`times` must be sorted."""
    planned = maintenance_between(view, workplace, times[0][0], times[-1][1]) if times else []
    return intervals.subtract(times, [(each.start_ms, each.end_ms) for each in planned])


def _id_for(view: View, shift: Shift) -> str:
    same_start = next(SHIFT_INDEX.walk(view, ("workplace", shift.workplace), (shift.start_ms, "")), None)
    if same_start and same_start.start_ms == shift.start_ms:
        return same_start.id
    id = make_id("shift", shift.workplace, shift.start_ms)
    while SHIFTS.has(view, id):  # taken by one that has since been moved
        id = make_id("shift", id)
    return id


def _check_period(name: str, period: Shift | Maintenance) -> None:
    if not period.workplace:
        raise BadInput(f"{name} needs a workplace")
    if not 0 <= period.start_ms < period.end_ms < 2**47:
        raise BadInput(f"{name} must end after it starts, and lie between the years 1970 and 6000")
    if period.end_ms - period.start_ms > _LONGEST_MS:
        raise BadInput(f"{name} is longer than {LONGEST_DAYS} days; divide it")


def _index(txn: Transaction, index: Index, expiry: ExpiryQueue, id: str, period: Shift | Maintenance | None) -> None:
    if known := index.entry(txn, id):
        expiry.cancel(txn, known.end_ms, id)
    if period:
        expiry.add(txn, period.end_ms, id)
        index.put(txn, IndexEntry(period.start_ms, id, period.start_ms, period.end_ms), {"workplace": period.workplace})
    else:
        index.delete(txn, id)


def _touching(view: View, index: Index, workplace: str, start_ms: int, end_ms: int) -> Iterator[str]:
    entries = index.walk(view, ("workplace", workplace), (start_ms - _LONGEST_MS, ""))
    return (entry.id for entry in takewhile(lambda each: each.start_ms < end_ms, entries) if entry.end_ms > start_ms)
