"""Calls into client libraries that block."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

from twisted.internet.defer import Deferred, TimeoutError
from twisted.python.failure import Failure

from gateway.base.runtime import Runtime
from gateway.delivery.sender import Unavailable

T = TypeVar("T")


async def call_blocking(runtime: Runtime, timeout_s: float, function: Callable[..., T], *args: object) -> T:
    """Run `function(*args)` on a thread of its own, or raise `Unavailable` once the time is up.

    The reactor's threads are few and are waited for at a stop, so a far end that hangs must not hold one.
    A call that is cancelled or late runs on, and its outcome is dropped.
    """
    done: Deferred[T] = Deferred()

    def finish(outcome: Any) -> None:
        if not done.called:
            done.callback(outcome)

    def run() -> None:
        try:
            outcome: object = function(*args)
        except Exception:
            outcome = Failure()
        runtime.reactor.callFromThread(finish, outcome)

    threading.Thread(target=run, name="delivery", daemon=True).start()
    try:
        return await done.addTimeout(timeout_s, runtime.reactor)
    except TimeoutError:
        raise Unavailable(f"no answer within {timeout_s:g} s") from None
