"""No edit of the settings gives up an event that is owed."""

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gateway.base.errors import SetupError
from gateway.plugin import Unavailable
from tests.support.common import destination
from tests.support.outlet import Outlets


def mes(*types, name="mes", **more):
    return destination(name, "", "outlet", types=list(types or ["a"]), **more)


def reload(rig, toml):
    rig.toml = toml
    rig.wait(rig.service.configure(rig.settings()))


def restart(rig, toml):
    rig.restart(toml)


def emit(rig, *subjects):
    """The first letter of each is its type."""
    rig.write(lambda txn: [txn.emit(each[0], each, {}) for each in subjects])


def down(outlet):
    outlet.fault = lambda events: Unavailable("down")


def drain(rig, outlet):
    outlet.fault = lambda events: None
    rig.advance(11)
    return [event.subject for event in outlet.taken]


def backlogs(rig):
    return {each["name"]: each["backlog"] for each in rig.items("destinations")}


def alarms(rig):
    rig.advance(2)
    return [(each["code"], each["instance"]) for each in rig.items("alarms")]


either_way = pytest.mark.parametrize("edit", [reload, restart])


@either_way
def test_a_type_that_is_taken_out_keeps_its_backlog_and_gets_no_more(start, outlets, edit):
    rig = start(mes("a", "b"))
    down(outlets["mes"])
    emit(rig, "a1", "b1")
    edit(rig, mes("b"))
    emit(rig, "a2", "b2")
    rig.restart()
    assert backlogs(rig) == {"mes": 3}
    assert drain(rig, outlets["mes"]) == ["a1", "b1", "b2"]
    assert backlogs(rig) == {"mes": 0}


@either_way
def test_a_typo_in_types_raises_an_alarm_and_its_correction_brings_what_was_missed(start, outlets, edit):
    rig = start(mes("a", "b"))
    emit(rig, "a1", "b1")
    rig.advance(1)
    edit(rig, mes("aa", "b"))
    emit(rig, "a2", "b2")
    assert alarms(rig) == [("unknown-event-type", "mes")]
    edit(rig, mes("a", "b"))
    emit(rig, "a3")
    assert drain(rig, outlets["mes"]) == ["a1", "b1", "b2", "a2", "a3"]
    assert alarms(rig) == []


@either_way
def test_renamed_from_that_comes_late_brings_the_backlog_and_repeats_nothing(start, outlets, edit):
    rig = start(mes())
    down(outlets["mes"])
    emit(rig, "a1")
    edit(rig, mes(name="new"))
    emit(rig, "a2")
    assert alarms(rig) == [("destination-removed", "mes")]
    down(outlets["new"])
    emit(rig, "a3")
    edit(rig, mes(name="new", renamed_from="mes"))
    assert backlogs(rig) == {"new": 2}
    assert drain(rig, outlets["new"]) == ["a2", "a1", "a3"]
    assert alarms(rig) == []


@either_way
def test_a_successor_waits_until_its_predecessor_has_left_the_settings(start, outlets, edit):
    successor = mes(name="new", renamed_from="mes")
    rig = start(mes())
    down(outlets["mes"])
    emit(rig, "a1")
    edit(rig, successor + mes())
    assert backlogs(rig) == {"mes": 1, "new": 0}
    edit(rig, successor)
    assert drain(rig, outlets["new"]) == ["a1"]


@either_way
def test_an_idle_destination_that_is_left_out_for_a_while_misses_nothing(start, outlets, edit):
    rig = start(mes())
    emit(rig, "a1")
    rig.advance(1)
    edit(rig, "")
    assert (alarms(rig), backlogs(rig)) == ([], {})
    emit(rig, "a2")
    assert alarms(rig) == [("destination-removed", "mes")]
    edit(rig, mes())
    assert drain(rig, outlets["mes"]) == ["a1", "a2"]


def test_a_kind_that_cannot_deliver_the_queue_is_refused(make_rig):
    rig = make_rig(destination("erp", "http://127.0.0.1:9", "erp"))
    with pytest.raises(SetupError, match="change kind back"):
        reload(rig, destination("erp", "http://127.0.0.1:9"))
    assert [each["kind"] for each in rig.items("destinations")] == ["erp"]


def test_a_long_backlog_is_counted_in_slices(start, outlets):
    rig = start(mes())
    down(outlets["mes"])
    rig.write(lambda txn: [txn.emit(kind, "x" * 1000, {}) for kind in "ab" * 1500])
    rig.toml = mes("a", "b")
    rig.service.configure(rig.settings())
    assert rig.gateway.destinations.queue("mes").backlog == 1500
    rig.advance(0)
    assert backlogs(rig) == {"mes": 3000}


EDITS = st.tuples(
    st.sampled_from([reload, restart]),
    st.sampled_from(["x", "y", None]),
    st.sets(st.sampled_from("abc"), min_size=1),
    st.booleans(),  # renamed_from
    st.booleans(),  # the receiver is up
)


@settings(max_examples=25, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(st.lists(EDITS, min_size=2, max_size=6))
def test_any_series_of_edits_delivers_what_was_wanted_when_it_was_written(make_rig, edits):
    outlets, owed, other = Outlets(), set(), {"x": "y", "y": "x"}
    rig, wanted = make_rig(extra_plugins=[outlets.plugin]), ()
    for number, (edit, name, types, renames, is_up) in enumerate(edits):
        if name:
            wanted = types
            outlets[name].fault = lambda events, is_up=is_up: None if is_up else Unavailable("down")
        edit(rig, mes(*sorted(types), name=name, renamed_from=other[name] * renames) if name else "")
        emit(rig, *(f"{kind}{number}" for kind in "abc"))
        owed |= {f"{kind}{number}" for kind in wanted}
    reload(rig, mes("none", name="x", renamed_from="y"))
    assert {*drain(rig, outlets["x"]), *drain(rig, outlets["y"])} >= owed
    assert backlogs(rig) == {"x": 0}
    rig.kill()
