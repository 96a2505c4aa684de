"""Keeps the store and the bucket in step: one loop reads, and one writes while the first has caught up."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import txaio
from twisted.internet.defer import Deferred

from gateway.base.runtime import cancel
from gateway.plugin import Gateway, Transaction, Unavailable
from gateway.store.store import WritePriority
from plugins.nats import bucket, idle, site_equipment
from plugins.nats.catalogue import CATALOGUE, ReplicatedTable
from plugins.nats.change_tracker import ChangeTracker, Unreadable
from plugins.nats.link import Link
from plugins.nats.records import DISPLACED, GROWING, LAST_NUMBER, PROGRESS, UNSENT, Item, known, progress, start_over
from plugins.nats.retry_loop import RetryLoop

_ITEMS_PER_WRITE, _BYTES_PER_WRITE = 200, 128 * 1024  # some tens of milliseconds of the reactor's time
_CONTESTED_PAUSE_S = 0.05
_CORRECTION_WAIT_S = 5
_LONGEST_HOLD_S = 1
_BUNDLE_EVERY_S, _FEWEST_TO_BUNDLE = 600, 500


class Replica:
    """The loops that read the bucket, write it, and bundle its idle entries."""

    log = txaio.make_logger()

    def __init__(self, gateway: Gateway, link: Link, tracker: ChangeTracker) -> None:
        self.caught_up = False
        self.unreadable = 0
        self.loops = [RetryLoop(gateway.runtime, self._read), RetryLoop(gateway.runtime, self._write)]
        self.bundling = RetryLoop(gateway.runtime, self._bundle)
        self.is_first: Callable[[], bool] = lambda: True  # of the gateways that are running; one is enough to bundle
        self._gateway, self._link, self._tracker = gateway, link, tracker
        self._displaced: list[tuple[str, bytes]] = []
        self._correct_at = 0.0
        self._waiting: list[tuple[Callable[[], object], Deferred[None]]] = []

    def wake(self) -> None:
        """Something may have changed that is being waited for."""
        for waiter in [each for each in self._waiting if each[0]()]:
            if waiter in self._waiting:
                self._waiting.remove(waiter)
                waiter[1].callback(None)

    def sent_so_far(self) -> Deferred[None]:
        """Wait a moment for the changes made until now, so that an empty backlog speaks for them too."""
        mark, runtime = LAST_NUMBER.get(self._gateway.view(), ()) or 0, self._gateway.runtime

        def sent() -> bool:
            oldest = UNSENT.first(self._gateway.view())
            return oldest is None or oldest.number > mark or any(loop.trouble for loop in self.loops)

        waited = self._until(sent)
        timer = runtime.call_later(_LONGEST_HOLD_S, waited.cancel)
        return waited.addBoth(lambda _: cancel(timer))

    def _until(self, ready: Callable[[], object]) -> Deferred[None]:
        waited: Deferred[None] = Deferred(lambda _: self._waiting.remove((ready, waited)))
        if ready():
            waited.callback(None)
        else:
            self._waiting.append((ready, waited))
        return waited

    async def _read(self, recovered: Callable[[], None]) -> None:
        gateway, link = self._gateway, self._link
        extent, before = await link.run(bucket.open_bucket), progress(gateway.view())
        if extent.epoch != before.epoch or extent.last_revision < before.position:
            await gateway.write(start_over, extent.epoch)
        began = progress(gateway.view())
        reader = await link.run(bucket.Reader.open, began.position)
        try:
            while progress(gateway.view()).generation == began.generation:
                if reader.at_end and not self.caught_up:
                    await self._join()
                    self.caught_up = True
                    self.wake()
                recovered()
                items = await link.run(reader.read)
                for some in _apart_from_bundles(items):
                    await self._take(list(idle.unpacked(some)), began.generation, True)
                if reader.at_end:
                    await self._correct_displaced()
        finally:
            self.caught_up = False
            link.run(reader.close).addErrback(lambda failure: failure.trap(Unavailable))

    async def _take(self, items: Sequence[Item], generation: int, moves_position: bool) -> None:
        start = size = 0
        for end, item in enumerate(items, 1):
            size += len(item.payload)
            if end == len(items) or end - start >= _ITEMS_PER_WRITE or size >= _BYTES_PER_WRITE:
                # An ack takes a record off the queue, which a full store must still allow.
                priority = WritePriority.ORDINARY if moves_position else WritePriority.URGENT
                await self._gateway.store.write(
                    self._absorb, items[start:end], generation, moves_position, priority=priority
                )
                start, size = end, 0

    def _absorb(self, txn: Transaction, items: Sequence[Item], generation: int, moves_position: bool) -> None:
        state = progress(txn)
        if state.generation != generation:
            return
        for item in items:
            try:
                if item.table != idle.BUNDLES or item.payload:
                    self._tracker.absorb(txn, item)
            except Unreadable as error:
                self.unreadable += 1
                if self.unreadable <= 10:
                    self.log.warn("Passing over revision {at} of the bucket: {why!r}", at=item.revision, why=str(error))
        if moves_position:
            state.position = max(state.position, *(item.revision for item in items))
            PROGRESS.put(txn, (), state)

    async def _join(self) -> None:
        """Offer the records that the bucket has never had, once all that it does have is known."""
        began = progress(self._gateway.view())
        for shared in () if began.offered else CATALOGUE.values():
            after = None
            while after := await self._gateway.write(self._offer, shared, after):
                await self._gateway.runtime.sleep(0)

        def joined(txn: Transaction) -> None:
            if (state := progress(txn)).generation == began.generation and not state.offered:
                state.offered = True
                PROGRESS.put(txn, (), state)
            site_equipment.refresh(txn)

        await self._gateway.write(joined)

    def _offer(self, txn: Transaction, shared: ReplicatedTable, after: bytes | None) -> bytes | None:
        keys = list(islice(shared.packed.keys(txn, after), _ITEMS_PER_WRITE))
        for key in keys:
            if not known(txn, shared.table.name, key).revision:
                self._tracker.offer(txn, shared, key)
        return keys[-1] if keys else None

    async def _correct_displaced(self) -> None:
        def correct(txn: Transaction) -> None:
            for table, key in self._displaced:
                if DISPLACED.delete(txn, (table, key)):
                    self._tracker.offer(txn, CATALOGUE[table], key)
            self._displaced = list(islice(DISPLACED.scan(txn), _ITEMS_PER_WRITE))

        if (now := self._gateway.runtime.monotonic()) >= self._correct_at:
            self._correct_at = now + _CORRECTION_WAIT_S
            await self._gateway.write(correct)

    async def _write(self, recovered: Callable[[], None]) -> None:
        gateway = self._gateway
        while True:
            if not UNSENT.count(gateway.view()):
                recovered()
            await self._until(lambda: self.caught_up and UNSENT.count(gateway.view()))
            generation = progress(gateway.view()).generation
            items = self._tracker.outgoing(gateway.view(), _ITEMS_PER_WRITE, _BYTES_PER_WRITE)
            verdicts = list(zip(items, await self._link.run(bucket.write, items), strict=True))
            recovered()
            stored = [item._replace(revision=verdict.stored_as) for item, verdict in verdicts if verdict.stored_as]
            await self._take(stored, generation, False)
            if len(stored) < len(items):
                await gateway.write(self._refused, verdicts)
            await gateway.runtime.sleep(0 if stored else _CONTESTED_PAUSE_S)

    async def bundle_idle(self, idle_s: float, fewest: int = _FEWEST_TO_BUNDLE) -> None:
        for table in GROWING:
            while await self._link.run(idle.bundle, table, idle_s, fewest):
                continue

    async def _bundle(self, recovered: Callable[[], None]) -> None:
        while True:
            await self._gateway.runtime.sleep(_BUNDLE_EVERY_S)
            if self.caught_up and self.is_first():
                await self.bundle_idle(max(self._gateway.settings.history.idle_days * 86_400, _BUNDLE_EVERY_S))
            recovered()

    def _refused(self, txn: Transaction, verdicts: list[tuple[Item, bucket.WriteResult]]) -> None:
        for item, verdict in verdicts:
            if verdict.too_large:
                self._tracker.give_up(txn, item)
            elif verdict.found is not None:
                self._tracker.refused(txn, item, verdict.found)


def _apart_from_bundles(items: Sequence[Item]) -> Iterator[Sequence[Item]]:
    """The items in runs that each hold one bundle at most, since one is large when it is unpacked."""
    start = 0
    for end, item in enumerate(items, 1):
        if item.table == idle.BUNDLES or end == len(items):
            yield items[start:end]
            start = end
