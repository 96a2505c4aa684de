"""Long loops on the reactor."""

import time
from collections.abc import AsyncIterator, Iterable
from typing import TypeVar

from gateway.runtime import Runtime

T = TypeVar("T")
_SLICE_S = 0.01


async def paced(runtime: Runtime, items: Iterable[T]) -> AsyncIterator[T]:
    """The items, with a turn for the devices after every 10 ms of work on them."""
    began = time.thread_time()
    for item in items:
        yield item
        if time.thread_time() - began > _SLICE_S:
            await runtime.sleep(0)
            began = time.thread_time()
