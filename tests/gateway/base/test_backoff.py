from twisted.internet.defer import Deferred

from gateway.base.backoff import Backoff, RetryTimer
from tests.support.rig import FakeRuntime


def test_the_wait_grows_to_its_bound():
    assert [Backoff(0.25, 5, factor=4).delay_s(failures) for failures in (1, 2, 3, 4, 10**6)] == [0.25, 1, 4, 5, 5]


def test_jitter_shortens_a_wait_but_never_below_the_first():
    backoff = Backoff(1, 8, jitter=0.25)
    assert {backoff.delay_s(1) for _ in range(50)} == {1}
    waits = {backoff.delay_s(4) for _ in range(50)}
    assert len(waits) > 1 and all(6 <= each <= 8 for each in waits)


def test_a_skipped_wait_ends_at_once_and_leaves_no_timer():
    runtime, ended = FakeRuntime(), []
    timer = RetryTimer(runtime)
    Deferred.fromCoroutine(timer.wait(60)).addCallback(ended.append)
    assert not ended
    timer.skip()
    assert ended == [None] and not runtime.reactor.getDelayedCalls()
