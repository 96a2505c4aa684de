import random
from collections import Counter

import pytest

from gateway.plant.common.index import FOREVER
from gateway.plant.equipment import equipment
from gateway.plant.production import workplace_states
from tests.support.production import DAY, HOUR, MINUTE, Floor


@pytest.fixture
def context(rig):
    return Floor(rig)


def recorded(rig, workplace="AOI"):
    spans = workplace_states.spans(rig.view(), workplace, (0, FOREVER), None, False)
    return [(span.state, span.end_ms and span.end_ms - span.start_ms) for span in spans]


def test_a_workplace_is_in_the_leading_state_of_its_devices(rig, context):
    for code in ("A", "B"):
        rig.write(equipment.define, code, "LINE")
    for code, state in [("A", "Down"), ("B", "Running"), ("A", "Alerting"), ("B", "Waiting"), ("A", "Down")]:
        context.state(code, state)
    assert [(each["previous"], each["state"]) for each in rig.data("workplace.state")] == [
        ("NoSignal", "Down"),
        ("Down", "Running"),
        ("Running", "Alerting"),
        ("Alerting", "Waiting"),
    ]


def test_equipment_that_moves_takes_its_state_along(rig, context):
    context.state("AOI", "Running")
    context.later(MINUTE)
    rig.write(equipment.define, "AOI", "LINE")
    assert (recorded(rig), recorded(rig, "LINE")) == ([("Running", MINUTE), ("NoSignal", None)], [("Running", None)])


def test_time_offline_is_no_production_and_a_return_leaves_no_trace_of_the_old_state(rig, context):
    context.state("AOI", "Running")
    context.later(MINUTE)
    rig.write(equipment.set_offline, "AOI", "it has gone silent")
    context.later(HOUR)
    context.state("AOI", "Waiting")
    assert recorded(rig) == [("Running", MINUTE), ("NoSignal", HOUR), ("Waiting", None)]


def test_time_in_which_the_gateway_was_dead_is_no_production(rig, context):
    context.state("AOI", "Running")
    rig.advance(130)
    context.later(DAY)
    rig.restart()
    assert recorded(rig) == [("Running", 3 * MINUTE), ("NoSignal", None)]


def test_a_clock_that_goes_back_loses_no_state_and_makes_no_negative_time(rig, context):
    context.state("AOI", "Running")
    context.later(-HOUR)
    context.state("AOI", "Down")
    context.state("AOI", "Waiting")
    assert recorded(rig) == [("Running", 1), ("Down", 1), ("Waiting", None)]


def test_the_totals_of_any_time_are_those_of_counting_each_second(rig, context):
    chance, began, seconds = random.Random(3), context.now, []
    for _ in range(80):
        state, length = chance.choice(["Running", "Waiting", "Down"]), chance.randrange(4)
        context.state("AOI", state)
        context.later(length * 1000)
        seconds += [state] * length
    for _ in range(200):
        start, end = sorted(chance.sample(range(-5, len(seconds)), 2))
        part = seconds[max(start, 0) : max(end, 0)]
        entries = Counter(state for state, before in zip(part, [None, *part], strict=False) if state != before)
        expected = {
            state: workplace_states.Total(1000 * count, entries[state]) for state, count in Counter(part).items()
        }
        assert workplace_states.totals(rig.view(), "AOI", [(began + start * 1000, began + end * 1000)]) == expected
