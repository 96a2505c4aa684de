"""`workplaces/shifts`, and the operating and maintenance times of a workplace."""

from collections.abc import Callable
from typing import Annotated

from msgspec import Meta, structs

from gateway.plant.common.index import FOREVER
from gateway.plant.common.intervals import Interval
from gateway.plant.production import shifts, workplaces
from gateway.plant.production.shifts import MAINTENANCE, MAINTENANCE_INDEX, SHIFT_INDEX, SHIFTS, Shift
from gateway.plugin import BadInput, Identifier, Refusal, Transaction, View, read_time
from plugins.bridge.api import Api
from plugins.bridge.hal import Collection, Resource, Rows, Shape, TimePeriod, ms, period, plain_id
from plugins.bridge.paging import BY_TIME, DATES, Place, by_index, by_time, in_memory
from plugins.bridge.request import BridgeRequest, found, referred
from plugins.bridge.resources import references
from plugins.bridge.resources.catalogues import SHIFT_TYPE_IDS
from plugins.bridge.resources.workplaces import require

_YEAR_MS = 366 * 86_400_000
_TYPE_CODES = {name: code for code, type_id in SHIFT_TYPE_IDS.items() for name in (type_id, str(code))}


class BreakTimes(TimePeriod):
    """A break. FORCAM's SDK reads its times from `timePeriod`."""

    time_period: TimePeriod


class ShiftTimes(Shape):
    """A shift's period, day and breaks."""

    time_period: TimePeriod
    associated_day: str
    breaks: list[BreakTimes]


class ShiftProperties(Shape):
    """One shift of a workplace."""

    id: str
    workplace_id: str
    shift_type_id: str
    is_working_shift: bool
    shift: ShiftTimes


class MaintenanceTime(TimePeriod):
    """A period of planned maintenance."""

    id: str
    description: str


class Break(Shape):
    """A break within a shift."""

    start_date: Identifier
    end_date: Identifier


class ShiftChange(Shape):
    """The times may also be nested in `shift` and `timePeriod`, as they are shown."""

    workplace_id: Identifier | None = None
    start_date: Identifier | None = None
    end_date: Identifier | None = None
    shift_type_id: Identifier | None = None
    is_working_shift: bool | None = None
    associated_day: Identifier | None = None
    breaks: Annotated[list[Break], Meta(max_length=1000)] | None = None


def add_routes(api: Api) -> None:
    write, one, reply = api.gateway.write, "workplaces/shifts/<shift_id>", Resource[ShiftProperties]
    query = (*BY_TIME, *references.WORKPLACE_FILTERS, "isWorkingShift", "shiftTypeId", "associatedDay", *DATES)

    @api.route("GET", "workplaces/shifts", query=query, reply=Collection[ShiftProperties], search=True)
    async def list_shifts(request: BridgeRequest) -> object:
        """The shifts, the latest first. The dates choose those that touch that time."""
        filters = {"workplace": references.workplace_numbers(request)}
        page = await by_index(request, SHIFT_INDEX.select, filters, SHIFTS, _tests(request))
        return page.collection(
            "shifts", lambda each: _show(request, each), create=request.link("workplaces/shifts", "POST")
        )

    @api.route("POST", "workplaces/shifts", body=ShiftChange, reply=reply, status=201)
    async def create_shift(request: BridgeRequest) -> object:
        """Add a shift to a workplace's calendar. It needs `workplaceId`, `startDate` and `endDate`."""
        body = request.record(ShiftChange)
        needed = {"workplaceId": body.workplace_id, "startDate": body.start_date, "endDate": body.end_date}
        if missing := [name for name, value in needed.items() if not value]:
            raise BadInput(f"{missing[0]}: missing")
        return _show(request, await write(_save, request, Shift("", 0, 0), body))

    @api.route("GET", one, reply=reply)
    def get_shift(request: BridgeRequest, shift_id: str) -> object:
        """One shift."""
        return _show(request, _shift(request.view, shift_id))

    @api.route("PUT", one, body=ShiftChange, reply=reply)
    async def change_shift(request: BridgeRequest, shift_id: str) -> object:
        """Change a shift. What is left out stays as it is."""
        body = request.record(ShiftChange)
        return _show(request, await write(lambda txn: _save(txn, request, _shift(txn, shift_id), body)))

    @api.route("DELETE", one, status=204)
    async def delete_shift(request: BridgeRequest, shift_id: str) -> None:
        """Delete a shift."""
        await write(lambda txn: shifts.delete(txn, _shift(txn, shift_id).id))

    times = "workplaces/<workplace_id>/scheduled{}Times"
    singular = "workplace/<workplace_id>/scheduledMaintenanceTimes"  # as the manual writes it once

    @api.route("GET", times.format("Operating"), query=(*BY_TIME, *DATES), reply=Rows[TimePeriod])
    def list_operating_times(request: BridgeRequest, workplace_id: str) -> object:
        """When a workplace is meant to produce: its working shifts, less their breaks and less maintenance.

        Without `startDate`, this covers the last 366 days of the calendar.
        """
        number, (start_ms, end_ms) = require(request.view, workplace_id).number, request.span_ms()
        latest = next(SHIFT_INDEX.walk(request.view, ("workplace", number), reverse=True), None)
        if start_ms is None:
            start_ms = min(latest.end_ms if latest else 0, FOREVER if end_ms is None else end_ms) - _YEAR_MS
        stretches = shifts.operating_times(request.view, number, start_ms, FOREVER if end_ms is None else end_ms)
        return by_time(request, in_memory(stretches, _place), _place, len(stretches)).rows(_period)

    @api.route("GET", times.format("Maintenance"), query=(*BY_TIME, *DATES), reply=Rows[MaintenanceTime], also=singular)
    async def list_maintenance_times(request: BridgeRequest, workplace_id: str) -> object:
        """When a workplace is meant to be maintained."""
        filters = {"workplace": [require(request.view, workplace_id).number]}
        return (await by_index(request, MAINTENANCE_INDEX.select, filters, MAINTENANCE)).rows(_maintenance)


def _tests(request: BridgeRequest) -> list[Callable[[Shift], bool]]:
    tests: list[Callable[[Shift], bool]] = []
    if (working := request.flag("isWorkingShift")) is not None:
        tests.append(lambda shift: shift.working == working)
    if codes := [_TYPE_CODES.get(each) for each in request.ids("shiftTypeId")]:
        tests.append(lambda shift: shift.type_code in codes)
    if days := [read_time(each, request.gateway.zone, "associatedDay") for each in request.values("associatedDay")]:
        wanted = {day.date().isoformat() for day in days}
        tests.append(lambda shift: shift.day in wanted)
    return tests


def _shift(view: View, shift_id: str) -> Shift:
    return found(SHIFTS.get(view, shift_id), "shift", shift_id)


def _save(txn: Transaction, request: BridgeRequest, known: Shift, body: ShiftChange) -> Shift:
    changes = request.times_ms(body, start_ms="start_date", end_ms="end_date")
    workplace = references.number_of(txn, workplaces.by_id, "workplaceId", body.workplace_id, known.workplace)
    shift = structs.replace(known, workplace=workplace, type_code=_type_code(known, body), **changes)
    if body.breaks is not None:
        shift.breaks = [
            (ms(request.read_time("breaks", each.start_date)), ms(request.read_time("breaks", each.end_date)))
            for each in body.breaks
        ]
    if body.associated_day or shift.start_ms != known.start_ms:
        shift.day = (body.associated_day or "").partition("T")[0]
    shifts.check(shift)
    for other in shifts.between(txn, workplace, shift.start_ms, shift.start_ms + 1):
        if other.start_ms == shift.start_ms and other.id != shift.id:
            raise Refusal(f"shift {other.id} of this workplace starts at the same time; change it with PUT")
    return shifts.put(txn, shift)


def _type_code(known: Shift, body: ShiftChange) -> int:
    """`isWorkingShift` decides where the type is not given, or is the one that the shift has anyway."""
    code = known.type_code
    if body.shift_type_id:
        code = referred(_TYPE_CODES.get(plain_id(body.shift_type_id)), "shiftTypeId", body.shift_type_id)
    if code == known.type_code and body.is_working_shift not in (None, known.working):
        return shifts.MANUAL if body.is_working_shift else shifts.FREE
    return code


def _place(stretch: Interval) -> Place:
    return stretch[0], str(stretch[0])


def _period(stretch: Interval) -> TimePeriod:
    return period(stretch[0] / 1000, stretch[1] / 1000)


def _break(stretch: Interval) -> BreakTimes:
    time = _period(stretch)
    return BreakTimes(time.start_date, time.end_date, time.duration, time)


def _maintenance(planned: shifts.Maintenance) -> MaintenanceTime:
    time = _period((planned.start_ms, planned.end_ms))
    return MaintenanceTime(time.start_date, time.end_date, time.duration, planned.id, planned.description)


def _show(request: BridgeRequest, shift: Shift) -> Resource[ShiftProperties]:
    times = ShiftTimes(_period((shift.start_ms, shift.end_ms)), shift.day, [_break(each) for each in shift.breaks])
    workplace_id, type_id = workplaces.workplace_id(shift.workplace), SHIFT_TYPE_IDS[shift.type_code]
    path = f"workplaces/shifts/{shift.id}"
    return request.resource(
        ShiftProperties(shift.id, workplace_id, type_id, shift.working, times),
        path,
        workplace=f"workplaces/{workplace_id}",
        shiftType=f"masterData/shiftTypes/{type_id}",
        **request.changes(path),
    )
