from itertools import product

import pytest

from gateway.base.errors import BadInput, NotFound, Refusal
from gateway.plant.production import durations, orders, phases, workplaces
from gateway.plant.production.durations import Work
from gateway.plant.production.workplaces import Workplace
from gateway.plant.staff import logins
from tests.support.production import MINUTE, Floor

LEGAL = {
    "RELEASED": "DISPATCHED SETUP PROCESSING",
    "DISPATCHED": "RELEASED SETUP PROCESSING",
    "SETUP": "PROCESSING INTERRUPTED",
    "PROCESSING": "SETUP INTERRUPTED COMPLETED",
    "INTERRUPTED": "DISPATCHED SETUP PROCESSING COMPLETED",
    "COMPLETED": "CLOSED",
    "CLOSED": "",
}


@pytest.fixture
def floor(rig):
    return Floor(rig)


def test_each_move_is_made_or_refused_with_the_reason(floor):
    (id,) = floor.order()
    for before, after in product(LEGAL, LEGAL):
        floor.move(id, before, force=True)
        if after in LEGAL[before]:
            floor.move(id, after)
            assert floor.phase(id) == after
        else:
            with pytest.raises(Refusal, match=f"is {before}, so it cannot move to {after}"):
                floor.move(id, after)
            assert floor.phase(id) == before


def test_a_move_names_its_workplace_and_who_worked(rig, floor):
    (id,) = floor.order()
    floor.move(id, "SETUP", staff="E1", by="ops")
    floor.move(id, "INTERRUPTED", "PROCESSING")
    assert [(e["previous"], e["phase"], e["workplace"], e["staff"]) for e in rig.data("operation.phase")] == [
        ("RELEASED", "SETUP", "AOI", "E1"),
        ("SETUP", "INTERRUPTED", "AOI", "E1"),
        ("INTERRUPTED", "PROCESSING", "AOI", ""),
    ]


def test_an_operation_for_a_group_goes_to_one_member_at_a_time(rig, floor):
    for number, group in [("A", "G"), ("B", "G"), ("C", "")]:
        rig.write(workplaces.put, Workplace(number, capacity_group=group))
    (id,) = floor.order("4711", {"group": "G"})
    for workplace, error, cause in [
        ("", BadInput, "name one"),
        ("X", NotFound, "no workplace"),
        ("C", Refusal, "not in it"),
    ]:
        with pytest.raises(error, match=cause):
            floor.move(id, "SETUP", workplace=workplace)
    floor.move(id, "SETUP", workplace="A")
    with pytest.raises(Refusal, match="interrupt it"):
        floor.move(id, "PROCESSING", workplace="B")
    floor.move(id, "INTERRUPTED")
    floor.move(id, "PROCESSING", workplace="B")
    assert orders.progress(rig.view(), id).workplace == "B"


def test_a_dispatched_operation_takes_the_results_of_its_new_workplace(rig, floor):
    (id,) = floor.order()
    floor.result("A", code="SPARE")
    floor.move(id, "DISPATCHED", workplace="SPARE")
    assert (floor.phase(id), floor.totals(id)) == ("PROCESSING", (1, 0, 0))


def test_deleting_an_operation_ends_its_phase(rig, floor):
    (id,) = floor.order()
    floor.move(id, "SETUP")
    floor.later(MINUTE)
    rig.write(orders.delete_operation, id)
    assert phases.spans_of(rig.view(), id)[-1].end_ms == floor.now
    assert phases.in_progress(rig.view(), "AOI") == []


def test_machine_time_is_what_ran_and_personnel_time_is_who_was_there(rig, floor):
    (id,) = floor.order()
    floor.state("AOI", "Waiting")
    rig.write(logins.log_in, "AOI", "E1")
    began = floor.now
    for minutes, step in [
        (5, lambda: floor.move(id, "SETUP", staff="E1")),
        (1, lambda: floor.move(id, "PROCESSING", staff="E2")),
        (10, lambda: floor.state("AOI", "Running")),
        (20, lambda: rig.write(logins.log_in, "AOI", "E3")),
        (60, lambda: floor.move(id, "INTERRUPTED")),
        (7, lambda: floor.move(id, "PROCESSING")),
    ]:
        step()
        floor.later(minutes * MINUTE)
    worked = durations.of(rig.view(), id)
    assert (worked.setup_ms, worked.processing_ms, worked.production_ms) == (5 * MINUTE, 38 * MINUTE, 37 * MINUTE)
    assert worked.staff == {"E1": Work(5 * MINUTE, 11 * MINUTE), "E2": Work(0, 31 * MINUTE), "E3": Work(0, 27 * MINUTE)}
    earlier = durations.of(rig.view(), id, began + 10 * MINUTE)
    assert (earlier.production_ms, set(earlier.staff)) == (4 * MINUTE, {"E1", "E2"})
