import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import structs

from gateway.base.errors import BadInput
from gateway.plant.common import intervals
from gateway.plant.production import shifts
from gateway.plant.production.shifts import EARLY, FREE, LATE, Maintenance, Shift
from tests.support.production import DAY, HOUR, ms

MIDNIGHT = ms("2026-03-03T00:00+08:00")
some_intervals = st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), max_size=6)


def hours(start, end):
    return MIDNIGHT + int(start * HOUR), MIDNIGHT + int(end * HOUR)


@given(some_intervals, some_intervals)
def test_intervals_behave_like_sets(some, others):
    def points(found):
        return [point for start, end in found for point in range(start, end)]

    assert points(intervals.union(some)) == sorted(set(points(some)))
    assert points(intervals.subtract(some, others)) == sorted(set(points(some)) - set(points(others)))


def test_operating_time_is_working_shifts_less_breaks_and_maintenance(rig):
    rig.write(shifts.put, Shift("AOI", *hours(0, 6), FREE))
    rig.write(shifts.put, Shift("AOI", *hours(6, 14.25), EARLY, breaks=[hours(9, 9.5), hours(14, 14.25)]))
    rig.write(shifts.put, Shift("AOI", *hours(14, 22), LATE))
    rig.write(shifts.put, Shift("OTHER", *hours(0, 24)))
    rig.write(shifts.put_maintenance, Maintenance("AOI", *hours(20, 23)))
    assert shifts.operating_times(rig.view(), "AOI", *hours(0, 24)) == [hours(6, 9), hours(9.5, 20)]
    assert shifts.operating_times(rig.view(), "AOI", *hours(7, 8)) == [hours(7, 8)]
    found = [shifts.shift_at(rig.view(), "AOI", hours(hour, 0)[0]) for hour in (-1, 6, 14.1, 22)]
    assert [shift and shift.type_code for shift in found] == [None, EARLY, LATE, None]


def test_a_shift_counts_for_the_local_day_of_its_start_and_keeps_its_id_when_moved(rig):
    first = rig.write(shifts.put, Shift("AOI", *hours(1, 9)))
    assert first.day == "2026-03-03"
    rig.write(shifts.put, structs.replace(first, start_ms=hours(2, 9)[0]))
    assert rig.write(shifts.put, Shift("AOI", *hours(2, 10))).id == first.id
    assert rig.write(shifts.put, Shift("AOI", *hours(1, 2))).id != first.id
    assert rig.write(shifts.delete, first.id)
    assert [(each.start_ms, each.end_ms) for each in shifts.between(rig.view(), "AOI", *hours(0, 24))] == [hours(1, 2)]
    assert len(rig.events("workplace.shifts_updated")) == 5


def test_a_faulty_shift_is_refused_with_the_cause(rig):
    for change, cause in [
        ({"end_ms": MIDNIGHT}, "must end after it starts"),
        ({"end_ms": MIDNIGHT + 93 * DAY}, "longer than 92 days"),
        ({"type_code": 16}, "types are 1 to 15"),
        ({"breaks": [hours(7, 9)]}, "break that lies outside"),
        ({"day": "Monday"}, "write it like"),
    ]:
        with pytest.raises(BadInput, match=cause):
            rig.write(shifts.put, structs.replace(Shift("AOI", *hours(0, 8)), **change))
