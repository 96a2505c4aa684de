"""From the plant's events about operations to messages, and the timers that send what has waited."""

from itertools import islice

from gateway.plant.common.ids import now_ms
from gateway.plant.production import orders, phases
from gateway.plant.production.events import OperationDeleted, OperationPhase, OperationQuantity, OperationRescheduled
from gateway.plant.supplies.events import MaterialConsumed
from gateway.plant.tracking.events import TrayLeft
from gateway.plugin import Event, Gateway, Transaction
from gateway.store.store import WritePriority
from plugins.erp.download.closing import BY
from plugins.erp.upload import elements, reported_totals, sums
from plugins.erp.upload.duration_reports import CLOCKS, DurationReports, shift_end_passed
from plugins.erp.upload.outbox import MessageCause, Outboxes
from plugins.erp.upload.stock_messages import StockMessages
from plugins.erp.upload.sums import SumKey, Sums

_REPORTED_PHASES = ("SETUP", "PROCESSING", "INTERRUPTED", "COMPLETED", "CLOSED")
_PER_TURN = 20


class Reporter:
    """Registers the reactions and timers that make messages."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway, self._outboxes = gateway, Outboxes(gateway)
        self._sums, self._clocks = Sums(self._outboxes), DurationReports(self._outboxes)
        stock = StockMessages(self._outboxes, self._sums)
        gateway.on(OperationPhase, self._phase_changed)
        gateway.on(OperationQuantity, self._booked)
        gateway.on(OperationRescheduled, self._rescheduled)
        gateway.on(OperationDeleted, self._deleted)
        gateway.on(OperationQuantity, stock.piece_booked)
        gateway.on(MaterialConsumed, stock.consumed)
        gateway.on(TrayLeft, stock.tray_left)
        gateway.react(["store.restored"], self._restored)
        gateway.react(["settings.reloaded"], lambda txn, _: self._follow_settings(txn))
        gateway.on_start(lambda: gateway.store.apply_or_retry(self._follow_settings))
        gateway.every(0.5, self._send_due_sums)
        gateway.every(5, self._send_stranded_sums)
        gateway.every(2, self._end_shifts)
        gateway.expiry.add(sums.delete_expired, every_s=60)
        gateway.expiry.add(reported_totals.RETIRED.expire, every_s=60)

    def _follow_settings(self, txn: Transaction) -> None:
        self._outboxes.remember(txn)
        if types := self._outboxes.removed_types():
            self._sums.flush_all(txn, types)

    def _restored(self, txn: Transaction, _: Event) -> None:
        """What was open in the backup may have been sent since. It goes out under the same identifier, as it is."""
        self._sums.flush_all(txn)
        self._clocks.skip_to_now(txn)

    def _phase_changed(self, txn: Transaction, data: OperationPhase) -> None:
        id, phase, workplace = data.operation_id, data.phase, data.workplace
        self._sums.flush(txn, id)
        if phase in phases.FINISHED:
            self._clocks.stop(txn, id)
        reported = reported_totals.read(txn, id) if self._outboxes else None
        if reported is None:
            return
        if phase in phases.IN_PROGRESS:
            reported_totals.save(txn, reported)
            self._clocks.start(txn, id, workplace)
            reported = reported_totals.read(txn, id) or reported
        if phase not in _REPORTED_PHASES or data.by == BY:  # the ERP knows what it has closed itself
            return
        cause = MessageCause(workplace, txn.time_ms, data.staff)
        for outbox in self._outboxes.wanting("phases", reported.subject.erp_key, workplace):
            if phase == "COMPLETED" or not outbox.settings.sends_time_tickets:
                outbox.report(txn, reported, cause, ("OperationPhase", phase))

    def _booked(self, txn: Transaction, data: OperationQuantity) -> None:
        reported = reported_totals.read(txn, data.operation_id) if self._outboxes else None
        if reported is None:
            return
        reported_totals.save(txn, reported)
        heading = SumKey(data.operation_id, data.workplace, data.staff, data.quality, data.detail, data.unit)
        for outbox in self._outboxes.wanting("quantities", reported.subject.erp_key, heading.workplace):
            if not data.corrects:
                self._sums.add(txn, outbox, heading, data.quantity, data.booking)
                continue
            was_ours = self._sums.take_back(txn, outbox, heading, data.quantity, data.corrects)
            if not was_ours and data.corrects_sequence is None:  # another gateway of the site has reported it
                sums.report(txn, outbox, heading, data.quantity, txn.time_ms, corrects="")

    def _rescheduled(self, txn: Transaction, data: OperationRescheduled) -> None:
        id, number = data.operation_id, data.workplace
        reported = reported_totals.read(txn, id) if self._outboxes else None
        if reported is None:
            return
        subject, stamp = reported.subject, self._gateway.time_formatter.milliseconds
        group = "" if number else orders.require_operation(txn, id).group
        for outbox in self._outboxes.wanting("schedules", subject.erp_key, number):
            if group:
                resource = elements.group(subject, group)
            else:
                resource = elements.workplace(txn, subject, number, outbox.settings.rules(number).erp_number)
            parts: list[elements.Node] = [
                elements.operation(subject),
                ("TargetResource", [*resource, ("WorkplaceType", "GROUP" if group else "SINGLE")]),
                ("TargetStart", stamp(data.start_ms)),
                ("TargetEnd", stamp(data.end_ms)),
            ]
            outbox.queue(txn, reported, MessageCause(number, txn.time_ms), "OperationSchedule", parts)

    def _deleted(self, txn: Transaction, data: OperationDeleted) -> None:
        """What was made was really made, so the ERP hears of it."""
        id = data.operation_id
        self._sums.flush(txn, id)
        self._clocks.stop(txn, id)
        reported_totals.retire(txn, id, txn.time_ms)

    async def _send_due_sums(self) -> None:
        gateway, due = self._gateway, self._sums.due
        while due.has_older(gateway.view(), before_ms := now_ms(gateway.view()) + 1):
            await gateway.store.write(due.take_due, before_ms, _PER_TURN, priority=WritePriority.URGENT)

    async def _send_stranded_sums(self) -> None:
        for id in self._sums.stranded(self._gateway.view()):
            await self._gateway.store.write(self._sums.flush, id, priority=WritePriority.URGENT)

    async def _end_shifts(self) -> None:
        gateway, after = self._gateway, None
        if gateway.view().clock.is_unsettled():  # the ERP cannot be told to forget the shifts of a wrong clock
            return
        while clocks := list(islice(CLOCKS.scan(gateway.view(), after=after), _PER_TURN)):
            for clock in clocks:
                if shift_end_passed(gateway.view(), clock):
                    await gateway.write(self._clocks.end_shifts, clock.operation_id)
            after = clocks[-1].operation_id
            await gateway.runtime.sleep(0)
