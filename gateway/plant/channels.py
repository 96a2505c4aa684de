"""The channels of a cycler cabinet: their states, their alarms, and the cabinet's state that follows."""

from functools import lru_cache
from typing import Any

from msgspec import Struct

from gateway.plant import alarms, equipment
from gateway.plant.equipment import State
from gateway.plant.runs import Run, Runs
from gateway.store.history import remember
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View

STATES: dict[str, State] = {
    "StandBy": "Waiting",
    "Running": "Running",
    "Paused": "Waiting",
    "StartFailed": "Alerting",
    "ChangeStepFailed": "Alerting",
    "ResumeFailed": "Alerting",
    "Alarm": "Alerting",
    "NoLoad": "Waiting",
    "Finish": "Waiting",
    "ReversePolarity": "Alerting",
    "OffLine": "Down",
}
_PRECEDENCE: tuple[State, ...] = ("Running", "Alerting", "Waiting", "Down")
_RANKS = {word: _PRECEDENCE.index(state) for word, state in STATES.items()}
_ALERTING = _PRECEDENCE.index("Alerting")


class Channel(Struct, array_like=True, gc=False):
    channel: int
    state: str | None = None  # one of STATES, or an unknown word as it was sent
    message: str = ""
    since: float = 0
    said: bytes = b""  # the repeat marker of the last report about this channel alone
    runs: Runs | None = None

    def bound(self) -> Run | None:
        return self.runs.bound() if self.runs else None


CHANNELS = Table("channels", Channel)  # by equipment and number
_CENSUS = Table("channels.census", list[int])  # by equipment: its channels in each state of _PRECEDENCE


@lru_cache(4096)
def label(number: int) -> str:
    return f"CH{number:03}"


def get(view: View, code: str, number: int) -> Channel:
    return CHANNELS.get(view, (code, number)) or Channel(number)


def report_state(txn: Transaction, code: str, channel: Channel, state: str, message: str, more: dict[str, Any]) -> None:
    """Record what a cabinet said about one channel. `more` goes into the event."""
    was, now = _move(txn, code, channel, state, message, more)
    if was != now:
        _recount(txn, code, [(was, now)])


def report_states(txn: Transaction, code: str, states: dict[int, tuple[str, str]], more: dict[str, Any]) -> None:
    """Record a survey of states and messages by channel. Only those that changed make an event."""
    moves = []
    for number, (state, message) in states.items():
        channel = get(txn, code, number)
        said, channel.said = channel.said, b""
        if state != channel.state or (message and message != channel.message):
            moves.append(_move(txn, code, channel, state, message, more))
        elif said:
            CHANNELS.put(txn, (code, number), channel)
    if moves:
        _recount(txn, code, moves)


def start_run(txn: Transaction, code: str, number: int, run: Run) -> None:
    channel = get(txn, code, number)
    run.began = channel.state == "Running"  # the STATUS can overtake the ack
    channel.runs = channel.runs or Runs()
    channel.runs.start(run)
    CHANNELS.put(txn, (code, number), channel)


def stop_run(txn: Transaction, code: str, number: int) -> None:
    channel = get(txn, code, number)
    if channel.runs:
        channel.runs.stop()
        CHANNELS.put(txn, (code, number), channel)


def report_record(txn: Transaction, code: str, number: int, record_path: str, more: dict[str, Any]) -> None:
    """Record where a run's measurements are, and end its binding."""
    channel = get(txn, code, number)
    run = channel.runs.report(record_path) if channel.runs else None
    if channel.runs:
        CHANNELS.put(txn, (code, number), channel)
    data = {
        "equipment": code,
        "channel": number,
        "record_path": record_path,
        "barcode": None,
        "process": None,
    }
    announce(txn, "channel.report", data | more, run)


def announce(txn: Transaction, kind: str, data: dict[str, Any], run: Run | None) -> None:
    """Emit an event about a channel, and add it to the history of the cell under test."""
    if run is None:
        txn.emit(kind, data["equipment"], data)
    else:
        remember(txn, txn.emit(kind, data["equipment"], data | run.fields()), [("cell", run.barcode)])


def _move(
    txn: Transaction, code: str, channel: Channel, state: str, message: str, more: dict[str, Any]
) -> tuple[int | None, int | None]:
    number, previous = channel.channel, channel.state
    was, now = _RANKS.get(previous or ""), _RANKS.get(state)
    if state != previous:
        channel.since = txn.now
    channel.state, channel.message = state, message
    run = channel.runs.follow(state, previous) if channel.runs else None
    data = {"equipment": code, "channel": number, "state": state, "previous": previous, "message": message}
    data |= more
    if now is None:
        data["unknown_state"] = True
    announce(txn, "channel.state", data, run)
    if run and state == "Finish" and not (run.stopped or run.finished):
        run.finished = True
        announce(txn, "channel.finished", {"equipment": code, "channel": number}, run)
    CHANNELS.put(txn, (code, number), channel)
    if now == _ALERTING:
        alarms.set_alarm(txn, code, label(number), message or state, channel=number, state=state)
    elif was == _ALERTING:
        alarms.clear_alarm(txn, code, label(number))
    return was, now


def _recount(txn: Transaction, code: str, moves: list[tuple[int | None, int | None]]) -> None:
    census = _CENSUS.get(txn, code) or [0] * len(_PRECEDENCE)
    before = _leading(census)
    for was, now in moves:
        if was is not None:
            census[was] -= 1
        if now is not None:
            census[now] += 1
    _CENSUS.put(txn, code, census)
    if (after := _leading(census)) and after != before:
        equipment.set_state(txn, code, after)


def _leading(census: list[int]) -> State | None:
    running, alerting, waiting, down = census
    return "Running" if running else "Alerting" if alerting else "Waiting" if waiting else "Down" if down else None
