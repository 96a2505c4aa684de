"""Moves the bookings that were made under a wrong clock to their true time, so that they count in their shift."""

from itertools import islice

from gateway.base.clock import SAVE_EVERY_S, Period
from gateway.base.runtime import Runtime
from gateway.plant.production import quantities
from gateway.store.store import Store
from gateway.store.table import Table
from gateway.store.transaction import Transaction

_MOVED = Table("bookings.moved", int)  # by the start of a period of the clock: how far its bookings are from there
_PER_COMMIT = 25


class BookingDates:
    """Follows the clock's revisions. What a kill cuts short is taken up at the next start."""

    def __init__(self, store: Store, runtime: Runtime) -> None:
        self._store = store
        self._runtime = runtime
        self._revision: int | None = None

    async def run_once(self) -> None:
        clock = self._store.clock
        if (revision := clock.revision) != self._revision:
            for period, error_ms in clock.errors_ms():
                await self._move(period, error_ms)
            self._revision = revision

    async def _move(self, period: Period, error_ms: int) -> None:
        first_ms, last_ms = int(period.first_s * 1000), int((period.last_s + SAVE_EVERY_S) * 1000)
        moved_ms = _MOVED.get(self._store.view(), first_ms) or 0
        if abs(error_ms - moved_ms) < 1000:
            return
        ids = quantities.EXPIRY.names(self._store.view(), first_ms + moved_ms, last_ms + moved_ms)
        while some := list(islice(ids, _PER_COMMIT)):
            await self._store.write(_redate, some)
            await self._runtime.sleep(0)
        await self._store.write(lambda txn: _MOVED.put(txn, first_ms, error_ms))


def _redate(txn: Transaction, ids: list[str]) -> None:
    for id in ids:
        quantities.redate(txn, id)
