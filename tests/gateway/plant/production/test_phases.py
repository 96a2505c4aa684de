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
def context(rig):
    return Floor(rig)


def test_each_move_is_made_or_refused_with_the_reason(context):
    (id,) = context.order()
    for before, after in product(LEGAL, LEGAL):
        context.move(id, before, force=True)
        if after in LEGAL[before]:
            context.move(id, after)
            assert context.phase(id) == after
        else:
            with pytest.raises(Refusal, match=f"is {before}, so it cannot move to {after}"):
                context.move(id, after)
            assert context.phase(id) == before


def test_a_move_names_its_workplace_and_who_worked(rig, context):
    (id,) = context.order()
    context.move(id, "SETUP", staff="E1", by="ops")
    context.move(id, "INTERRUPTED", "PROCESSING")
    assert [(e["previous"], e["phase"], e["workplace"], e["staff"]) for e in rig.data("operation.phase")] == [
        ("RELEASED", "SETUP", "AOI", "E1"),
        ("SETUP", "INTERRUPTED", "AOI", "E1"),
        ("INTERRUPTED", "PROCESSING", "AOI", ""),
    ]


def test_an_operation_for_a_group_goes_to_one_member_at_a_time(rig, context):
    for number, group in [("A", "G"), ("B", "G"), ("C", "")]:
        rig.write(workplaces.put, Workplace(number, capacity_group=group))
    (id,) = context.order("4711", {"group": "G"})
    for workplace, error, cause in [
        ("", BadInput, "name one"),
        ("X", NotFound, "no workplace"),
        ("C", Refusal, "not in it"),
    ]:
        with pytest.raises(error, match=cause):
            context.move(id, "SETUP", workplace=workplace)
    context.move(id, "SETUP", workplace="A")
    with pytest.raises(Refusal, match="interrupt it"):
        context.move(id, "PROCESSING", workplace="B")
    context.move(id, "INTERRUPTED")
    context.move(id, "PROCESSING", workplace="B")
    assert orders.progress(rig.view(), id).workplace == "B"


def test_a_dispatched_operation_takes_the_results_of_its_new_workplace(rig, context):
    (id,) = context.order()
    context.result("A", code="SPARE")
    context.move(id, "DISPATCHED", workplace="SPARE")
    assert (context.phase(id), context.totals(id)) == ("PROCESSING", (1, 0, 0))


def test_deleting_an_operation_ends_its_phase(rig, context):
    (id,) = context.order()
    context.move(id, "SETUP")
    context.later(MINUTE)
    rig.write(orders.delete_operation, id)
    assert phases.spans_of(rig.view(), id)[-1].end_ms == context.now
    assert phases.in_progress(rig.view(), "AOI") == []


def test_machine_time_is_what_ran_and_personnel_time_is_who_was_there(rig, context):
    (id,) = context.order()
    context.state("AOI", "Waiting")
    rig.write(logins.log_in, "AOI", "E1")
    began = context.now
    for minutes, step in [
        (5, lambda: context.move(id, "SETUP", staff="E1")),
        (1, lambda: context.move(id, "PROCESSING", staff="E2")),
        (10, lambda: context.state("AOI", "Running")),
        (20, lambda: rig.write(logins.log_in, "AOI", "E3")),
        (60, lambda: context.move(id, "INTERRUPTED")),
        (7, lambda: context.move(id, "PROCESSING")),
    ]:
        step()
        context.later(minutes * MINUTE)
    worked = durations.of(rig.view(), id)
    assert (worked.setup_ms, worked.processing_ms, worked.production_ms) == (5 * MINUTE, 38 * MINUTE, 37 * MINUTE)
    assert worked.staff == {"E1": Work(5 * MINUTE, 11 * MINUTE), "E2": Work(0, 31 * MINUTE), "E3": Work(0, 27 * MINUTE)}
    earlier = durations.of(rig.view(), id, began + 10 * MINUTE)
    assert (earlier.production_ms, set(earlier.staff)) == (4 * MINUTE, {"E1", "E2"})
