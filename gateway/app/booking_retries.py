"""Retries the results that could not be booked, once an order, an operation or a workplace has changed."""

from contextlib import suppress

from twisted.internet.defer import Deferred

from gateway.base.errors import StoreUnavailable
from gateway.base.runtime import Runtime
from gateway.plant.production import unbooked_results
from gateway.plant.production.events import OperationEvent
from gateway.store.event_types import EventData
from gateway.store.store import Store
from gateway.store.transaction import Transaction


class BookingRetries:
    """Runs `unbooked_results.book_batch` until nothing is due, one run at a time."""

    def __init__(self, store: Store, runtime: Runtime) -> None:
        self._store = store
        self._runtime = runtime
        self._busy = False

    def retry_order(self, txn: Transaction, operation: OperationEvent) -> None:
        """A reaction: retry the results of this operation's order."""
        self._schedule(txn, operation.order)

    def retry_all(self, txn: Transaction, change: EventData) -> None:
        """A reaction: retry the results of every order."""
        self._schedule(txn, "")

    async def resume(self) -> None:
        """Take up what a restart or a full store cut short, and what another gateway has made possible."""
        if not self._busy and unbooked_results.any_due(self._store.view()):
            self._busy = True
            await self._book_all()

    def _schedule(self, txn: Transaction, order: str) -> None:
        """The retry comes right after the transaction, which may hold more of the order's route."""
        if unbooked_results.schedule_retry(txn, order) and not self._busy:
            self._busy = True
            self._runtime.call_later(0, lambda: Deferred.fromCoroutine(self._book_all()))

    async def _book_all(self) -> None:
        try:
            with suppress(StoreUnavailable):  # the store reports that itself, and `resume` tries again
                while await self._store.write(unbooked_results.book_batch):
                    continue
        finally:
            self._busy = False
