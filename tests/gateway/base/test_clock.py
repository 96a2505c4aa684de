import pytest
from msgspec import structs

from gateway.base.clock import Clock, foreign_stamp

MINUTE, HOUR, DAY, YEAR = 60, 3600, 86_400, 365 * 86_400
ERRORS = [2 * YEAR, -10 * YEAR, 8 * HOUR, -8 * HOUR, 90, -90]


class Box:
    """True time, and a wall clock that is off by `error_s`."""

    def __init__(self):
        self.true_s, self.error_s = 1772409600.0, 0
        self.clock = Clock(self)

    def now(self):
        return self.true_s + self.error_s

    def uptime(self):
        return self.true_s

    def run(self, seconds):
        self.true_s += seconds
        self.clock.read()
        return self.clock.stamp()

    def set(self, error_s):
        self.error_s = error_s
        self.clock.read()

    def boot(self, off_s, error_s=0):
        saved = [structs.replace(period) for period in self.clock.periods]
        self.true_s, self.error_s = self.true_s + off_s, error_s
        self.clock = Clock(self)
        self.clock.resume(saved)


@pytest.fixture
def box():
    """One that has run for a month."""
    box = Box()
    box.run(30 * DAY)
    return box


@pytest.mark.parametrize("error_s", ERRORS)
def test_a_step_takes_no_time_and_neither_does_the_one_that_undoes_it(box, error_s):
    before = box.run(10)
    box.set(error_s)
    during = box.run(10)
    assert box.clock.elapsed_s(before) == 10
    box.run(2 * HOUR)
    box.set(0)
    assert (box.clock.elapsed_s(before), box.clock.elapsed_s(during)) == (2 * HOUR + 10, 2 * HOUR)
    assert box.clock.unreported == [error_s, -error_s]


@pytest.mark.parametrize("error_s", ERRORS)
@pytest.mark.parametrize("restarts", [0, 2])
def test_time_off_is_revised_by_the_step_after_a_wrong_boot(box, error_s, restarts):
    before = box.run(10)
    box.boot(5 * HOUR, error_s)
    during = box.run(7)
    for _ in range(restarts):
        box.boot(0, error_s)
    box.run(3)
    box.set(0)
    assert (box.clock.elapsed_s(before), box.clock.elapsed_s(during)) == (5 * HOUR + 10, 3)
    assert box.clock.dated_ms(round(before * 1000)) == round(before * 1000)


@pytest.mark.parametrize("error_s", [2 * YEAR, -10 * YEAR])
def test_a_wrong_boot_is_revised_days_later_or_by_the_next_boot(box, error_s):
    first = box.run(0)
    box.boot(HOUR, error_s)
    box.run(3 * DAY)
    box.set(0)
    assert box.clock.elapsed_s(first) == 3 * DAY + HOUR
    second = box.run(0)
    box.boot(HOUR, error_s)
    third = box.run(2 * HOUR)
    box.boot(MINUTE)
    assert (box.clock.elapsed_s(second), box.clock.elapsed_s(third)) == (3 * HOUR + MINUTE, 0)


def test_a_box_without_a_battery_counts_its_outage_once_a_time_server_answers(box):
    before = box.run(0)
    box.boot(DAY + 5, error_s=-DAY)
    box.run(30)
    assert box.clock.elapsed_s(before) == 35
    box.set(0)
    assert box.clock.elapsed_s(before) == DAY + 35


def test_a_clock_that_was_never_right_makes_no_outage_of_a_restart(box):
    before = box.run(10)
    box.boot(5)
    box.set(50 * YEAR)
    assert box.clock.elapsed_s(before) == 5


def test_no_step_moves_the_time_of_a_device(box):
    measured_s = box.true_s - 10
    box.set(HOUR)
    assert box.clock.corrected(foreign_stamp(measured_s)) == measured_s


def test_stamps_tell_apart_two_times_that_the_clock_showed_alike(box):
    first = box.run(0)
    box.run(HOUR)
    box.set(-HOUR)
    second = box.run(0)
    assert round(first, 3) == round(second, 3)
    assert (box.clock.elapsed_s(first), box.clock.elapsed_s(second)) == (HOUR, 0)


def test_a_jump_ahead_ages_nothing_until_it_has_stood_for_a_week(box):
    before = box.run(0)
    box.boot(2 * YEAR)
    box.run(6 * DAY)
    assert box.clock.age_s(before) == pytest.approx(6 * DAY, abs=0.01)
    assert box.clock.age_s(before + DAY) < 6 * DAY  # a date in the calendar, which the clock never showed
    box.run(DAY)
    assert box.clock.age_s(before) == pytest.approx(2 * YEAR + 7 * DAY, abs=0.01)


@pytest.mark.parametrize("error_s", [2 * YEAR, -10 * YEAR])
def test_what_was_recorded_under_a_wrong_clock_has_its_true_age(box, error_s):
    box.boot(0, error_s)
    during = box.run(5)
    box.set(0)
    box.run(40 * DAY)
    assert box.clock.age_s(during) == pytest.approx(40 * DAY, abs=0.01)


def test_many_restarts_leave_a_short_record_and_the_step_among_them(box):
    first = box.run(0)
    box.set(-HOUR)
    for _ in range(300):
        box.run(2 * HOUR)
        box.boot(10, -HOUR)
    assert len(box.clock.periods) == 100
    assert box.clock.elapsed_s(first) == 300 * (2 * HOUR + 10)


@pytest.mark.parametrize("error_s", ERRORS)
def test_the_timeline_never_goes_back_and_dates_its_points_by_the_corrected_clock(box, error_s):
    points, dates = [], []
    for change in (lambda: box.boot(HOUR, error_s), lambda: box.set(0), lambda: box.boot(HOUR), lambda: None):
        box.run(10)
        points.append(box.clock.point())
        dates.append(round(box.true_s * 1000))
        box.run(10)
        change()
    timeline = box.clock.timeline
    assert points == sorted(set(points))
    assert [timeline.date_ms(point) for point in points] == dates
    assert [timeline.point(date) for date in dates] == points
    assert timeline.elapsed_ms(points[0], points[-1]) == timeline.passed_ms([(dates[0], dates[-1])]) == 7_260_000
