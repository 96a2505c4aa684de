"""Machine and personnel durations: reported when an operation is finished, and at the end of each shift."""

from collections.abc import Iterator
from uuid import NAMESPACE_URL, uuid5

from msgspec import Struct

from gateway.plant.common.ids import now_ms
from gateway.plant.production import durations, orders, phases, shifts
from gateway.plugin import Table, Transaction, View
from plugins.erp.upload import reported_totals
from plugins.erp.upload.elements import Node, duration
from plugins.erp.upload.outbox import MessageCause, Outboxes


class Clock(Struct):
    """It exists while an operation may have time that has not been reported."""

    operation_id: str
    workplace: str
    read_ms: int  # all before this point of the timeline has been dealt with
    readings: dict[str, int]  # the operation's durations at that time, by activity and person


CLOCKS = Table("erp.clocks", Clock)  # by operation


def shift_end_passed(view: View, clock: Clock) -> int | None:
    """The end of the first shift since the clock was last read, if that is over."""
    read_ms = view.clock.timeline.date_ms(clock.read_ms)
    current = shifts.shift_at(view, clock.workplace, read_ms)
    later = shifts.SHIFT_INDEX.walk(view, ("workplace", clock.workplace), (read_ms, ""))
    shift = current or next(later, None)
    return shift.end_ms if shift and shift.end_ms <= now_ms(view) else None


class DurationReports:
    """Reports the time that has accrued since each operation's last report."""

    def __init__(self, outboxes: Outboxes) -> None:
        self._outboxes = outboxes

    def start(self, txn: Transaction, operation_id: str, workplace: str) -> None:
        """Work begins or goes on. Time at another workplace is reported first, for that one."""
        clock = CLOCKS.get(txn, operation_id)
        if clock is None or clock.workplace != workplace:
            self.stop(txn, operation_id)
            readings = dict(_readings(txn, operation_id, txn.clock.point()))
            CLOCKS.put(txn, operation_id, Clock(operation_id, workplace, txn.clock.point(), readings))

    def stop(self, txn: Transaction, operation_id: str) -> None:
        if clock := self._catch_up(txn, operation_id):
            self._read(txn, clock, txn.clock.point(), now_ms(txn))
            CLOCKS.delete(txn, operation_id)

    def end_shifts(self, txn: Transaction, operation_id: str) -> None:
        clock, progress = self._catch_up(txn, operation_id), orders.progress(txn, operation_id)
        is_idle = progress.phase not in phases.IN_PROGRESS
        if clock and is_idle and txn.clock.dated_ms(progress.since_ms) <= txn.clock.timeline.date_ms(clock.read_ms):
            CLOCKS.delete(txn, operation_id)
        elif clock:
            CLOCKS.put(txn, operation_id, clock)

    def skip_to_now(self, txn: Transaction) -> None:
        """After a restore: report up to the backup, and leave out the rest, which the ERP may have been told."""
        backup, now = txn.clock.periods[-2:][0], txn.clock.point()
        for clock in CLOCKS.scan(txn):
            self._read(txn, clock, backup.point(backup.last_s), round(backup.last_s * 1000))
            clock.read_ms, clock.readings = now, dict(_readings(txn, clock.operation_id, now))
            CLOCKS.put(txn, clock.operation_id, clock)

    def _catch_up(self, txn: Transaction, operation_id: str) -> Clock | None:
        clock = CLOCKS.get(txn, operation_id)
        while clock and (end_ms := shift_end_passed(txn, clock)):
            until = txn.clock.timeline.point(end_ms)
            self._read(txn, clock, until, end_ms - 1)  # the last moment that belongs to the shift
        return clock

    def _read(self, txn: Transaction, clock: Clock, until_ms: int, stamp_ms: int) -> None:
        reported = reported_totals.read(txn, clock.operation_id)
        assert reported is not None
        outboxes = self._outboxes.wanting("durations", reported.subject.erp_key, clock.workplace)
        for name, reading in _readings(txn, clock.operation_id, until_ms):
            activity, _, person = name.partition(" ")
            passed = reading - clock.readings.get(name, 0)
            # The identifier follows from where the time begins, so a restored store reports that under the same one.
            start = f"{txn.settings.gateway_id}/{clock.operation_id}/{name}/{clock.read_ms}/{reading - passed}"
            clock.readings[name] = max(reading, clock.readings.get(name, 0))  # time off may have been revised
            for outbox in outboxes if passed > 0 else ():
                content: list[Node] = [
                    ("ActivityType", activity),
                    ("ActivityRelativeDuration", duration(passed)),
                    ("ActivityAbsoluteDuration", duration(reported.add(outbox.type, name, passed))),
                ]
                cause, id = (
                    MessageCause(clock.workplace, stamp_ms, person),
                    uuid5(NAMESPACE_URL, f"{start}/{outbox.type}"),
                )
                outbox.report(txn, reported, cause, ("OperationDuration", content), str(id))
        clock.read_ms = until_ms


def _readings(view: View, operation_id: str, until_ms: int) -> Iterator[tuple[str, int]]:
    found = durations.of(view, operation_id, until_ms)
    yield "MACHINE_SETUP", found.setup_ms
    yield "MACHINE_PRODUCTION", found.production_ms
    for person, work in found.staff.items():
        yield f"PERSONNEL_SETUP {person}", work.setup_ms
        yield f"PERSONNEL_PRODUCTION {person}", work.processing_ms
