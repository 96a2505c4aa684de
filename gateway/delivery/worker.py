"""The loop that drains one queue into one sender.

There is one batch in flight, so order holds. A restart and an outage take the same path: read the front
of the queue, and send it. A refused batch is halved until the event at fault stands alone.
If that event belongs to a series, the later ones of the series are set aside as they come to the front.
"""

from collections import deque
from collections.abc import Callable
from itertools import takewhile
from typing import NamedTuple

import txaio
from twisted.internet.defer import CancelledError, Deferred

from gateway.base.backoff import Backoff, RetryTimer
from gateway.base.errors import Refusal, StoreUnavailable
from gateway.base.runtime import Runtime, cancel
from gateway.base.yielding import yielding
from gateway.delivery import records
from gateway.delivery.conditions import is_wanted
from gateway.delivery.queue import EventBatch, Queue
from gateway.delivery.sender import DeliveryPolicy, Rejected, Sender, Unavailable
from gateway.store.events import CloudEvents, Event
from gateway.store.transaction import Transaction

_LONGEST_RETRY_AFTER_S = 3600
_LONGEST_REASON = 2000
_BATCHING_DELAY_S = 0.02
_MOST_LOOKAHEAD = 1000


class Attempt(NamedTuple):
    """One call of a sender, for the delivery log."""

    time: float
    first: int  # sequences
    last: int
    events: int
    duration_s: float
    outcome: str  # "delivered", "unwell" or "rejected"
    reason: str


class DeliveryWorker:
    """Sends one queue's batches, times their retries with backoff, and parks dead letters."""

    log = txaio.make_logger()

    def __init__(
        self,
        queue: Queue,
        sender: Sender,
        policy: DeliveryPolicy,
        runtime: Runtime,
        events: CloudEvents,
        report: Callable[[Attempt], None],
    ) -> None:
        self.queue, self.sender, self.policy = queue, sender, policy
        self.paused = False
        self.last_success: float | None = None
        self.attempts: deque[Attempt] = deque(maxlen=100)
        self._runtime, self._events, self._report = runtime, events, report
        self._send_error: str | None = None
        self._poll_error: str | None = None
        self._poll_at, self._poll_failures = 0.0, 0
        self._lookahead = 1  # events to read at once; it grows while `when` leaves out all of them
        self._batch_size = policy.batch_size
        self._failures = self._rejections = 0  # in a row, of the event at the front
        self._front = 0
        self._idle: Deferred[None] | None = None
        self._backoff = Backoff(policy.first_retry_s, policy.max_retry_s, jitter=0.25)
        self._retry_timer = RetryTimer(runtime)
        self._running: Deferred[None] | None = None
        self._stopped = False

    @property
    def last_error(self) -> str | None:
        return self._send_error or self._poll_error

    def start(self) -> None:
        if not self._stopped:
            self._running = Deferred.fromCoroutine(self._run())

    async def stop(self) -> None:
        self._stopped = True
        if self._running is not None:
            self._running.cancel()
            await self._running
        await self.sender.close()

    def wake(self) -> None:
        """There may be new events."""
        if self._idle is not None:
            idle, self._idle = self._idle, None
            idle.callback(None)

    def retry_now(self) -> None:
        """Try now, even in the middle of a back-off."""
        self._poll_at = 0
        self._retry_timer.skip()
        self.wake()

    async def park_front(self, reason: str) -> Event:
        """Make a dead letter of the next event, for one that the destination always fails on."""
        batch = self.queue.front(1)
        if not batch.events:
            raise Refusal(f'destination "{self.queue.name}" has nothing waiting')
        await self._park(batch, f"{reason}; last error: {self.last_error}")
        self.retry_now()
        return batch.events[0]

    async def enforce_backlog_limit(self) -> None:
        """Park the oldest events while the destination fails or is paused, and its backlog is over its bound."""
        most = self.policy.max_backlog
        while most is not None and (self.last_error or self.paused) and self.queue.unread > most:
            events = self.queue.peek(min(self.queue.unread - most, 200))
            await self._park(EventBatch(events, False), f"more than {most} events were waiting")

    async def _run(self) -> None:
        while not self._stopped:
            try:
                await self._step()
            except CancelledError:
                continue
            except Exception as error:
                if not isinstance(error, StoreUnavailable):
                    self.log.failure("Delivery to {name} failed", name=self.queue.name)
                self._send_error = str(error)
                await self._wait_before_retry(1)

    async def _step(self) -> None:
        await self.enforce_backlog_limit()
        if not self.paused:
            await self._poll_if_due()
        if self._stopped:
            return
        batch = EventBatch([], False) if self.paused else self.queue.front(max(self._batch_size, self._lookahead))
        if not batch.events:
            await self._wait_for_events()
            return
        batch, left_out, fault = await self._apply_when(batch)
        if not batch.events or self._stopped:
            await self._runtime.sleep(0)
        elif self._must_wait(batch.events[0]):
            await self._hold_behind_dead_letter(batch._replace(events=list(takewhile(self._must_wait, batch.events))))
        else:
            free = list(takewhile(lambda event: not self._must_wait(event), batch.events))
            await self._deliver(batch._replace(events=free), left_out, fault)

    async def _wait_for_events(self) -> None:
        if self.queue.unread and not self.paused:
            await self._runtime.sleep(0)
            return
        if not self.queue.backlog:
            self._send_error = None  # what was refused is a dead letter now, or gone
        polls = self.sender.poll_s is not None and not self.paused
        timer = (
            self._runtime.call_later(max(0, self._poll_at - self._runtime.monotonic()), self.wake) if polls else None
        )
        self._idle = Deferred(lambda _: setattr(self, "_idle", None))
        try:
            await self._idle
        finally:
            cancel(timer)

    async def _poll_if_due(self) -> None:
        if self.sender.poll_s is None or self._runtime.monotonic() < self._poll_at:
            return
        wait_s, reason = self.sender.poll_s, None
        self._poll_at = self._runtime.monotonic() + self.policy.max_retry_s  # a bug in it must not stop the batches
        try:
            await self.sender.poll()
            self._poll_failures = 0
        except Unavailable as error:
            self._poll_failures += 1
            wait_s, reason = max(wait_s, self._backoff.delay_s(self._poll_failures)), str(error)[:_LONGEST_REASON]
        self._log_change(self._poll_error, reason)
        self._poll_error, self._poll_at = reason, self._runtime.monotonic() + wait_s

    async def _apply_when(self, batch: EventBatch) -> tuple[EventBatch, set[int], Rejected | None]:
        """Pass the events at the front that `when` leaves out.

        Return the next batch, the sequences in it that are left out too, and any fault of `when` on its one event.
        """
        queue, when = self.queue, self.policy.when
        if not when:
            return batch, set(), None
        left_out: set[int] = set()
        wanted: list[int] = []  # places in the batch
        end, fault = 0, None
        async for event in yielding(self._runtime, batch.events):
            try:
                if is_wanted(self._events, event, when, queue.conditions(event)):
                    wanted.append(end)
                else:
                    left_out.add(event.sequence)
            except Rejected as error:
                if wanted:
                    break
                wanted, fault = [end], error
            end += 1
            if fault or len(wanted) >= self._batch_size:
                break
        self._lookahead = max(1, self._lookahead // 2) if wanted else min(2 * end, _MOST_LOOKAHEAD)
        start = wanted[0] if wanted else end
        if start:
            await queue.delivered(batch._replace(events=batch.events[:start]))
        return batch._replace(events=batch.events[start:end]), left_out, fault

    async def _deliver(self, batch: EventBatch, left_out: set[int], fault: Rejected | None) -> None:
        if batch.events[0].sequence != self._front:
            self._front, self._failures, self._rejections = batch.events[0].sequence, 0, 0
        places = [place for place, event in enumerate(batch.events) if event.sequence not in left_out]
        error = await self._attempt([batch.events[place] for place in places], fault)
        arrived = places[error.delivered] if error and error.delivered < len(places) else len(batch.events)
        if arrived:
            self.last_success = self._runtime.now()
            await self.queue.delivered(batch._replace(events=batch.events[:arrived]))
        rest = batch._replace(events=batch.events[arrived:])
        if error is None:
            self._batch_size = min(self._batch_size * 2, self.policy.batch_size)
            # Under load a short delay turns many small requests into few large ones.
            await self._runtime.sleep(_BATCHING_DELAY_S if 1 < len(places) < self._batch_size // 4 else 0)
        elif isinstance(error, Rejected):
            suspects = rest._replace(events=rest.events[:1]) if error.exact else rest
            await self._rejected(suspects, str(error)[:_LONGEST_REASON])
        else:
            await self._unavailable(rest, error)

    def _must_wait(self, event: Event) -> bool:
        series = self.sender.series(event)
        return bool(series) and self.queue.must_wait(event, series)

    async def _hold_behind_dead_letter(self, batch: EventBatch) -> None:
        def keep(txn: Transaction) -> None:
            for event in batch.events:
                records.hold(txn, self.queue.name, event, self.sender.series(event))

        await self.queue.set_aside(batch, keep)

    async def _attempt(self, events: list[Event], fault: Rejected | None) -> Unavailable | Rejected | None:
        began = self._runtime.monotonic()
        error: Unavailable | Rejected | None = fault
        try:
            if fault is None:
                await self.sender.send(events)
        except (Unavailable, Rejected) as raised:
            error = raised
        if self._stopped and error:
            raise CancelledError
        reason = str(error)[:_LONGEST_REASON] if error else ""
        self._log_change(self._send_error, reason)
        self._send_error = reason or None
        outcome = "delivered" if error is None else "unwell" if isinstance(error, Unavailable) else "rejected"
        span = (events[0].sequence, events[-1].sequence, len(events))
        attempt = Attempt(self._runtime.now(), *span, self._runtime.monotonic() - began, outcome, reason)
        self.attempts.append(attempt)
        self._report(attempt)
        return error

    def _log_change(self, before: str | None, reason: str | None) -> None:
        if bool(reason) != bool(before):
            self.log.info("Destination {name}: {news!r}", name=self.queue.name, news=reason or "delivering again")

    async def _rejected(self, batch: EventBatch, reason: str) -> None:
        self._batch_size = max(1, len(batch.events) // 2)
        if len(batch.events) != 1 or batch.events[0].sequence != self._front:
            return
        self._rejections += 1
        if self.policy.on_reject == "park" and self._rejections >= self.policy.tries_when_rejected:
            await self._park(batch, reason)
        else:
            await self._wait_before_retry(self._backoff.delay_s(self._rejections))

    async def _unavailable(self, batch: EventBatch, error: Unavailable) -> None:
        self._failures += 1
        tries = self.policy.tries_when_unavailable
        if tries is not None and self._failures >= tries and not error.delivered:
            await self._park(batch, f"gave up after {tries} attempts: {error}"[:_LONGEST_REASON])
        else:
            asked_s = min(error.retry_after_s, _LONGEST_RETRY_AFTER_S)
            await self._wait_before_retry(max(self._backoff.delay_s(self._failures), asked_s))

    async def _park(self, batch: EventBatch, reason: str) -> None:
        def keep(txn: Transaction) -> None:
            for event in batch.events:
                if series := self.sender.series(event):
                    records.block(txn, self.queue.name, event, series)
            records.park(txn, self.queue.name, batch.events, reason, self.policy.max_dead_letters)
            for event in batch.events:
                self.sender.parked(txn, event, reason)

        await self.queue.set_aside(batch, keep)
        self._front = 0

    async def _wait_before_retry(self, delay_s: float) -> None:
        if not self._stopped:
            await self._retry_timer.wait(delay_s)
