import pytest
from twisted.internet.defer import Deferred

from gateway.app.bulk import Bulk
from gateway.base.errors import StoreUnavailable
from gateway.plugin import BadInput, Plugin, Table

THINGS = Table("test.things", bytes, counted=True)
STEPS = [b"%04d" % n for n in range(450)]


def put(txn, step):
    if THINGS.has(txn, b"no " + step):
        raise BadInput(f"not {step.decode()}")
    THINGS.put(txn, step, step * 100)
    return ["the first"] if step == STEPS[0] else []


def setup(gateway):
    Bulk(gateway, "things", put)
    gateway.api.route("GET", "/api/v1/things")(lambda call: THINGS.count(gateway.view()))


@pytest.fixture
def rig(make_rig):
    return make_rig("[store]\nmax_size_mb = 8", extra_plugins=[Plugin(setup)])


def run(rig, steps=STEPS):
    return Deferred.fromCoroutine(
        next(each for each in reversed(rig.gateway.services) if isinstance(each, Bulk)).run(steps, ["/api/v1/things"])
    )


def count(rig):
    return THINGS.count(rig.view())


def commit_once(rig):
    rig.advance(0)
    held, rig.disk.held = rig.disk.held, None
    for environment, changes, done in held:
        environment.commit(changes)
        rig.disk.hold()
        done(None)
    if not held:
        rig.disk.hold()


def run_until_half_applied(rig):
    rig.disk.hold()
    result = run(rig)
    for _ in range(20):
        if not count(rig):
            commit_once(rig)
    assert 0 < count(rig) < len(STEPS)
    return result


def test_all_steps_are_applied_and_the_room_is_given_back(rig):
    assert rig.wait(run(rig)) == (["the first"], True)
    assert (count(rig), rig.store.reserved) == (450, 0)


def test_a_refusal_of_the_last_step_leaves_nothing(rig):
    rig.write(THINGS.put, b"no 0449", b"")
    with pytest.raises(BadInput, match="not 0449"):
        rig.wait(run(rig))
    assert (count(rig), rig.store.reserved) == (1, 0)


def test_a_change_that_does_not_fit_leaves_nothing(rig):
    with pytest.raises(StoreUnavailable, match="full"):
        rig.wait(run(rig, [b"%040d" % n for n in range(2000)]))
    assert (count(rig), rig.store.reserved) == (0, 0)
    assert rig.wait(run(rig)).finished


def test_a_kill_after_any_commit_leaves_all_or_nothing(make_rig):
    found = []
    for commits in range(7):
        rig = make_rig(extra_plugins=[Plugin(setup)])
        rig.disk.hold()
        run(rig)
        for _ in range(commits):
            commit_once(rig)
        rig.restart()
        found.append(rig.api("GET", "things").json)
    assert found == sorted(found)
    assert set(found) == {0, 450}


def test_a_reader_waits_while_the_steps_are_applied(rig):
    run_until_half_applied(rig)
    reader = rig.ask_api("GET", "things")
    assert reader.answer is None
    rig.disk.release()
    assert rig.until(lambda: reader.answer).json == 450


def test_a_decided_change_outlasts_a_failing_disk(rig):
    result = run_until_half_applied(rig)
    rig.disk.error = OSError("no disk")
    rig.disk.release()
    assert not rig.wait(result).finished
    with pytest.raises(StoreUnavailable):
        rig.wait(run(rig))
    rig.disk.error = None
    rig.until(lambda: count(rig) == 450 and not rig.store.reserved)


def test_a_step_that_became_impossible_is_left_out_and_named(rig):
    result = run_until_half_applied(rig)
    rig.store.apply(THINGS.put, b"no 0449", b"")
    rig.disk.release()
    assert rig.wait(result).notes[-1].endswith("not 0449")
    assert THINGS.has(rig.view(), b"0448")
