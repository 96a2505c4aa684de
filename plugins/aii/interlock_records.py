"""The stored interlocks: what was decided, and whether the verdict reached the machine."""

from typing import Any, Literal, cast

from msgspec import UNSET, Struct, UnsetType, field

from gateway.plant import history
from gateway.plant.history import HistoryKey
from gateway.plugin import Table, Transaction, clear_alarm, set_alarm
from plugins.aii.client import new_id
from plugins.aii.events import InterlockDecided, InterlockSettled, InterlockTopic
from plugins.aii.interlock_rules import InterlockCheck
from plugins.aii.settings import AiiSettings

ALARM = "verdict-undelivered"
LONGEST_REASON = 65535


class Verdict(Struct):
    """Whether a machine may go on, and if not, why."""

    verdict: Literal["continue", "stop"]
    cause: str = ""
    reason: str = ""
    context_data: dict[str, Any] = field(default_factory=dict)


class Interlock(Struct):
    """A machine that waits for its verdict."""

    id: str
    equipment: str
    report: str
    message_id: str
    about: dict[str, Any]  # an `InterlockTopic`
    things: list[HistoryKey]
    verdict: Verdict  # our own, until a decider has spoken

    def names(self) -> tuple[str, str, str, str, InterlockTopic]:
        """The fields of `InterlockEvent`."""
        return self.equipment, self.id, self.report, self.message_id, cast(InterlockTopic, self.about)

    def message(self) -> tuple[str, dict[str, Any]]:
        """The name and the body of what the machine is told."""
        verdict, head = self.verdict, {"messageId": self.id}
        if verdict.verdict == "stop":
            return "stopProcess", head | {"cause": verdict.cause, "rawExceptionInfo": verdict.reason}
        return "continueProcess", head | {"contextData": verdict.context_data}


WAITING = Table("aii.interlocks", Interlock)  # by id


def open_interlock(txn: Transaction, code: str, name: str, message_id: str, check: InterlockCheck) -> Interlock:
    verdict = Verdict("continue")
    if check.stop_reasons:
        reason = "; ".join(dict.fromkeys(each.reason for each in check.stop_reasons))[:LONGEST_REASON]
        verdict = Verdict("stop", txn.section(AiiSettings).cause(check.stop_reasons[0].cause), reason)
    interlock = Interlock(new_id(), code, name, message_id, dict(check.about), check.history_keys, verdict)
    WAITING.put(txn, interlock.id, interlock)
    return interlock


def decide(txn: Transaction, interlock: Interlock, by: str, decider_error: str | UnsetType = UNSET) -> None:
    verdict = interlock.verdict
    data = InterlockDecided(*interlock.names(), verdict.verdict, verdict.cause, verdict.reason, by, decider_error)
    history.publish(txn, interlock.equipment, data, interlock.things)


def settle(txn: Transaction, interlock: Interlock, trouble: str = "") -> None:
    """Record that the verdict was delivered, or with `trouble` why it was not."""
    WAITING.delete(txn, interlock.id)
    event = txn.publish(interlock.equipment, InterlockSettled(*interlock.names(), not trouble, trouble))
    if trouble:
        history.append(txn, event, interlock.things)
        text = f"the machine may be waiting for its verdict on {interlock.report}: {trouble}"
        set_alarm(txn, interlock.equipment, ALARM, text, severity="A", category="Equipment status warning")
    else:
        clear_alarm(txn, interlock.equipment, ALARM)


def settle_interrupted(txn: Transaction) -> None:
    """A verdict from before a restart is not sent: by now it might meet another product."""
    for interlock in WAITING.scan(txn):
        settle(txn, interlock, "the gateway stopped before the machine had confirmed it")
