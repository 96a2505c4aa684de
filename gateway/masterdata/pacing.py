"""Long loops that leave time for the devices."""

import time
from collections.abc import AsyncIterator, Iterable, Iterator
from typing import TypeVar

from gateway.runtime import Runtime

T = TypeVar("T")
_SLICE_S = 0.01
_THREAD_SLICE_S = 0.0005


async def paced(runtime: Runtime, items: Iterable[T]) -> AsyncIterator[T]:
    """The items, with a turn for the devices after every 10 ms of work on them."""
    began = time.thread_time()
    for item in items:
        yield item
        if time.thread_time() - began > _SLICE_S:
            await runtime.sleep(0)
            began = time.thread_time()


def paced_in_thread(items: Iterable[T]) -> Iterator[T]:
    """Gives up the interpreter lock often. The reactor would otherwise wait 5 ms for it after each system call."""
    began = time.perf_counter()
    for item in items:
        yield item
        if time.perf_counter() - began > _THREAD_SLICE_S:
            time.sleep(0)
            began = time.perf_counter()
