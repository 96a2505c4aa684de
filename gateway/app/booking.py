"""Joins the rules of production to what equipment reports, and does their upkeep."""

from twisted.internet.defer import Deferred

from gateway.app.gateway import Gateway
from gateway.base.errors import StoreUnavailable
from gateway.plant.common.expiry import ExpiryQueue
from gateway.plant.common.ids import now_ms
from gateway.plant.production import booking, phases, quantities, shifts, unbooked_results, workplace_states, workplaces
from gateway.store.events import Event
from gateway.store.store import WritePriority
from gateway.store.transaction import Transaction

_DAY_MS = 86_400_000
_STEP = 100
_CROWDED_ABOVE = 0.9  # of the store's capacity: above where delivered events go, and below where history does
_DAYS_WHEN_CROWDED = (90, 30, 7, 1)


def add_routes(gateway: Gateway) -> None:
    upkeep = BookingRetries(gateway)
    gateway.react(["equipment.registered", "equipment.updated"], _place)
    gateway.react(["equipment.state", "equipment.link"], _follow)
    gateway.react(["inspection.recorded", "cell.result", "channel.finished"], _report)
    gateway.react(["staff.logged_in", "staff.logged_out"], lambda txn, e: phases.update_staff(txn, e.data["workplace"]))
    gateway.react(["operation.deleted"], _forget_operation)
    gateway.react(["operation.created", "operation.updated", "operation.phase"], upkeep.reconsider)
    gateway.react(["equipment.updated", "workplace.updated"], upkeep.reconsider)
    gateway.every(1, upkeep.book_waiting)
    gateway.every(5, upkeep.trim)
    gateway.every(workplace_states.ALIVE_INTERVAL_S, upkeep.note_alive)


class BookingRetries:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._booking = False

    def reconsider(self, txn: Transaction, event: Event) -> None:
        """Waiting results are tried right after the transaction, which may hold more of the order's route."""
        if unbooked_results.schedule_retry(txn, event.data.get("order", "")) and not self._booking:
            self._booking = True
            self._gateway.runtime.call_later(0, lambda: Deferred.fromCoroutine(self._book_all()))

    async def book_waiting(self) -> None:
        """Take up what a restart or a full store cut short, and what another gateway has made possible."""
        if not self._booking and unbooked_results.any_due(self._gateway.view()):
            self._booking = True
            await self._book_all()

    async def note_alive(self) -> None:
        if workplace_states.any_signal(self._gateway.view()):
            await self._gateway.write(workplace_states.note_alive)

    async def trim(self) -> None:
        days = self._gateway.settings.store.history_days
        for expiry in (
            workplace_states.EXPIRY,
            phases.EXPIRY,
            quantities.EXPIRY,
            booking.COUNTED_EXPIRY,
            *shifts.EXPIRIES,
        ):
            while await self._expire(expiry, days):
                continue
        for fewer_days in _DAYS_WHEN_CROWDED:
            for expiry in (workplace_states.EXPIRY, quantities.EXPIRY):
                while self._crowded() and await self._expire(expiry, fewer_days):
                    continue

    async def _book_all(self) -> None:
        try:
            while await self._gateway.write(unbooked_results.book_batch):
                continue
        except StoreUnavailable:
            pass  # the store reports its own trouble, and `book_waiting` tries again
        finally:
            self._booking = False

    async def _expire(self, expiry: ExpiryQueue, days: float) -> bool:
        view = self._gateway.view()
        before_ms = now_ms(view) - int(days * _DAY_MS)
        if not expiry.has_older(view, before_ms):
            return False
        return await self._gateway.store.write(expiry.expire, before_ms, _STEP, priority=WritePriority.CLEANUP) > 0

    def _crowded(self) -> bool:
        """While a backlog is what fills the store, giving up records would buy only minutes."""
        store = self._gateway.store
        usage = store.environment.usage
        return store.used > store.capacity * _CROWDED_ABOVE and usage.journal < usage.total / 4


def _place(txn: Transaction, event: Event) -> None:
    workplaces.place(txn, event.data["equipment"], event.data["workplace"])
    workplace_states.update_from_equipment(txn, event.data["equipment"])


def _follow(txn: Transaction, event: Event) -> None:
    workplace_states.update_from_equipment(
        txn, event.data["equipment"], after_crash=event.data.get("reason") == "the gateway restarted"
    )


def _report(txn: Transaction, event: Event) -> None:
    data, finished = event.data, event.type == "channel.finished"
    passed = True if finished else data.get("passed")
    if (order := str(data.get("order") or "").strip()) and passed is not None:
        unbooked_results.book_or_keep(
            txn, order, data["equipment"], data.get("barcode" if finished else "serial") or "", bool(passed)
        )


def _forget_operation(txn: Transaction, event: Event) -> None:
    phases.store(txn, event.data["operation_id"], None)
    quantities.delete_totals(txn, event.data["operation_id"])
