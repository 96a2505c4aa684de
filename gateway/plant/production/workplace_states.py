"""The operating state of each workplace, and its past.

A workplace is in the leading state of those of its devices that are online. Time is the gateway's own, since
the clocks of equipment cannot be trusted. Each span carries the totals of all the spans before it, so the
totals of any stretch of time take two look-ups, however many changes lie between.

Spans are stored on the clock's timeline, and given out with dates.
"""

from collections.abc import Iterable, Iterator

from msgspec import Struct

from gateway.plant.common.expiry import TimelineExpiryQueue
from gateway.plant.common.ids import make_id
from gateway.plant.common.intervals import Interval
from gateway.plant.common.localized_text import Text
from gateway.plant.equipment.equipment import EQUIPMENT
from gateway.plant.production.events import WorkplaceState
from gateway.plant.production.workplaces import workplace_id
from gateway.store.movable import MovableTable
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View

PRODUCTION, NO_SIGNAL = "Running", "NoSignal"
ALIVE_INTERVAL_S = 60


class OperatingState(Struct, frozen=True):
    """One of the states that a workplace can be in."""

    name: str
    code: str
    color: str
    description: Text

    @property
    def id(self) -> str:
        return make_id("operating_state", self.code)

    @property
    def workplace_state(self) -> str:
        return "PRODUCTION" if self.name == PRODUCTION else "DOWNTIME"


OPERATING_STATES = {  # the first that any device is in leads
    name: OperatingState(name, code, color, {"en-GB": english, "de-DE": german, "zh-CN": chinese})
    for name, code, color, english, german, chinese in (
        (PRODUCTION, "000", "#2E8540", "Production", "Produktion", "生产"),
        ("Alerting", "100", "#C62828", "Alarm", "Störung", "报警"),
        ("Maintenance", "200", "#1565C0", "Maintenance", "Wartung", "维护"),
        ("Waiting", "300", "#E09100", "Waiting", "Warten", "待机"),
        ("Down", "400", "#6D4C41", "Down", "Stillstand", "停机"),
        (NO_SIGNAL, "900", "#757575", "No signal", "Kein Signal", "无信号"),
    )
}


class Total(Struct, array_like=True, frozen=True):
    """How long, and how often, a workplace was in one state."""

    duration_ms: int = 0
    frequency: int = 0

    def plus(self, duration_ms: int, frequency: int) -> "Total":
        return Total(self.duration_ms + duration_ms, self.frequency + frequency)


class Span(Struct, array_like=True):
    """A period in one state, with the totals of all that came before."""

    state: str
    start_ms: int
    end_ms: int | None
    before: dict[str, Total]  # by state

    def through(self, time_ms: int) -> dict[str, Total]:
        """The totals up to a time within this span."""
        return self.before | {self.state: self.before.get(self.state, Total()).plus(time_ms - self.start_ms, 1)}


SPANS = MovableTable("workplaces.states", Span, time_part=1)  # by workplace and start
_LATEST = Table("workplaces.states.latest", list[int])  # by workplace: the starts of its last two spans
_SIGNALS = Table("workplaces.signals", tuple[str, str], counted=True)  # by equipment: its workplace and state
_STATE_COUNTS = Table("workplaces.census", dict[str, int])  # by workplace: its devices in each state
_ALIVE = Table("workplaces.alive", int)


def current(view: View, workplace: str) -> OperatingState:
    last = SPANS.first(view, workplace, reverse=True)
    return OPERATING_STATES[last.state if last else NO_SIGNAL]


def update_from_equipment(txn: Transaction, code: str, after_crash: bool = False) -> None:
    """Update a workplace's state after a change to the state, the link or the workplace of equipment."""
    device, old = EQUIPMENT.get(txn, code), _SIGNALS.get(txn, code)
    new = (device.workplace, device.state) if device and device.online and device.state else None
    if new == old:
        return
    if new:
        _SIGNALS.put(txn, code, new)
    else:
        _SIGNALS.delete(txn, code)
    for workplace in dict.fromkeys(signal[0] for signal in (old, new) if signal):
        counts = _STATE_COUNTS.get(txn, workplace) or {}
        for signal, change in ((old, -1), (new, 1)):
            if signal and signal[0] == workplace:
                counts[signal[1]] = counts.get(signal[1], 0) + change
        _STATE_COUNTS.put(txn, workplace, counts)
        _enter(txn, workplace, next((name for name in OPERATING_STATES if counts.get(name)), NO_SIGNAL), after_crash)


def note_alive(txn: Transaction) -> None:
    """Call this every ALIVE_INTERVAL_S. After a crash, the states are taken to have lasted until the first miss."""
    if _SIGNALS.count(txn):
        _ALIVE.put(txn, (), txn.clock.point())


def first_ms(view: View, workplace: str) -> int | None:
    """Where the record begins."""
    first = SPANS.first(view, workplace)
    return view.clock.timeline.date_ms(first.start_ms) if first else None


def spans(view: View, workplace: str, window: Interval, after_ms: int | None, reverse: bool) -> Iterator[Span]:
    """The spans that touch a time, going on from the start of one of them."""
    timeline, last_ms = view.clock.timeline, None
    after = None if after_ms is None else timeline.point(after_ms)
    for part in sorted(timeline.points(window), reverse=reverse):
        for span in _stored_spans(view, workplace, part, after, reverse):
            if span.start_ms != last_ms:
                last_ms, end_ms = span.start_ms, span.end_ms and timeline.date_ms(span.end_ms)
                start_ms = timeline.date_ms(span.start_ms)
                yield Span(span.state, start_ms, end_ms and max(start_ms, end_ms), span.before)


def _stored_spans(view: View, workplace: str, window: Interval, after_ms: int | None, reverse: bool) -> Iterator[Span]:
    start_ms, end_ms = window
    covering = _at(view, workplace, start_ms)
    low = covering.start_ms if covering else start_ms
    if reverse:
        seek = end_ms if after_ms is None else min(end_ms, after_ms)
    else:
        seek = low - 1 if after_ms is None else max(low - 1, after_ms)
    for span in SPANS.scan(view, workplace, after=(workplace, seek), reverse=reverse) if start_ms < end_ms else ():
        if not low <= span.start_ms < end_ms:
            return
        yield span


def totals(view: View, workplace: str, windows: Iterable[Interval]) -> dict[str, Total]:
    """For each state that occurred, how long and how often. The present state lasts to the end of a window."""
    found: dict[str, Total] = {}
    for window in windows:
        _add_totals(view, workplace, view.clock.timeline.points(window), found)
    return found


def _add_totals(view: View, workplace: str, parts: Iterable[Interval], found: dict[str, Total]) -> None:
    """A span that reaches from one part into the next counts once."""
    counted = None
    for start_ms, end_ms in parts:
        last = _at(view, workplace, end_ms - 1)
        first = _at(view, workplace, start_ms) or SPANS.first(view, workplace)
        if first is None or last is None or start_ms >= end_ms:
            continue
        for state, until in last.through(end_ms).items():
            before, known = first.before.get(state, Total()), found.get(state, Total())
            missed_ms = max(0, start_ms - first.start_ms) if state == first.state else 0
            if frequency := until.frequency - before.frequency:
                frequency -= state == first.state and first.start_ms == counted
                found[state] = known.plus(until.duration_ms - before.duration_ms - missed_ms, frequency)
        counted = last.start_ms


def production_ms(view: View, workplace: str, windows: Iterable[Interval]) -> int:
    return totals(view, workplace, windows).get(PRODUCTION, Total()).duration_ms


def working_ms(view: View, workplace: str, start: int, end: int) -> int:
    """The production between two points of the timeline.

    A workplace is taken to produce until it first reports. A manual one never does.
    """
    timeline, first, found = view.clock.timeline, SPANS.first(view, workplace), dict[str, Total]()
    _add_totals(view, workplace, timeline.between(start, end), found)
    unheard_ms = timeline.elapsed_ms(start, min(first.start_ms, end) if first else end)
    return unheard_ms + found.get(PRODUCTION, Total()).duration_ms


def _at(view: View, workplace: str, time_ms: int) -> Span | None:
    return next(SPANS.scan(view, workplace, after=(workplace, time_ms + 1), reverse=True), None)


def _enter(txn: Transaction, workplace: str, state: str, after_crash: bool) -> None:
    """This is on the way of a device's answer, so it goes by keys and never scans."""
    starts, time_ms = _LATEST.get(txn, workplace) or [], txn.clock.point()
    last = SPANS.get(txn, (workplace, starts[-1])) if starts else None
    previous = last.state if last else NO_SIGNAL
    if state == previous:
        return
    if last and after_crash:
        time_ms = min(time_ms, max(last.start_ms, _ALIVE.get(txn, ()) or 0) + ALIVE_INTERVAL_S * 1000)
    if last and time_ms == last.start_ms:  # it lasted no time, as when a device comes back with a new state
        SPANS.delete(txn, (workplace, starts.pop()))
        EXPIRY.cancel(txn, time_ms, workplace)
        last = SPANS.get(txn, (workplace, starts[-1])) if starts else None
    if last and last.state == state:
        last.end_ms = None
    else:
        if last:
            time_ms = last.end_ms = max(time_ms, last.start_ms + 1)
            EXPIRY.add(txn, time_ms, workplace)
        SPANS.put(txn, (workplace, time_ms), Span(state, time_ms, None, last.through(time_ms) if last else {}))
        starts.append(time_ms)
    if last:
        SPANS.put(txn, (workplace, last.start_ms), last)
    _LATEST.put(txn, workplace, starts[-2:])
    txn.publish(workplace, WorkplaceState(workplace, workplace_id(workplace), state, previous))


def _drop(txn: Transaction, end_ms: int, workplace: str) -> None:
    if span := _at(txn, workplace, end_ms - 1):
        SPANS.delete(txn, (workplace, span.start_ms))


EXPIRY = TimelineExpiryQueue("workplaces.states", _drop)
