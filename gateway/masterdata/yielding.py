"""Long work that yields to the reactor, so that devices are answered meanwhile."""

import gc
import sys
import time
from collections.abc import AsyncIterator, Callable, Iterable
from typing import TypeVar

from gateway.base.runtime import Runtime

T = TypeVar("T")
_SLICE_S = 0.01
_SWITCH_INTERVAL_S = 0.0002


async def yielding(runtime: Runtime, items: Iterable[T]) -> AsyncIterator[T]:
    """The items, with a turn for the devices after every 10 ms of work on them."""
    began = time.thread_time()
    for item in items:
        yield item
        if time.thread_time() - began > _SLICE_S:
            await runtime.sleep(0)
            began = time.thread_time()


async def run_in_thread(runtime: Runtime, function: Callable[..., T], *args: object) -> T:
    """Run Python code on a thread, for one caller at a time.

    After each system call the reactor has to wait for the interpreter lock, by default for 5 ms. One request
    makes dozens of such calls, so the wait is shortened meanwhile. Full garbage collections, which stop every
    thread and which a large file sets off again and again, are put off.
    """
    usual_s, thresholds = sys.getswitchinterval(), gc.get_threshold()
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    gc.set_threshold(*thresholds[:2], 10**6)
    try:
        return await runtime.in_thread(function, *args)
    finally:
        sys.setswitchinterval(usual_s)
        gc.set_threshold(*thresholds)
