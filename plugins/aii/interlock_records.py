"""The record of interlocks: what was decided, and whether the machine heard it."""

from typing import Any, Literal

from msgspec import Struct, field

from gateway.plant.history import HistoryKey, append
from gateway.plugin import Table, Transaction, clear_alarm, set_alarm
from plugins.aii.client import new_id
from plugins.aii.interlock_rules import InterlockCheck
from plugins.aii.settings import AiiSettings

ALARM = "verdict-undelivered"
LONGEST_REASON = 65535


class Verdict(Struct):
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
    about: dict[str, Any]
    things: list[HistoryKey]
    verdict: Verdict  # our own, until a decider has spoken

    def fields(self) -> dict[str, Any]:
        names = {"interlock_id": self.id, "report": self.report, "message_id": self.message_id}
        return {"equipment": self.equipment} | names | self.about

    def message(self) -> tuple[str, dict[str, Any]]:
        """The name and the body of what the machine is told."""
        verdict, head = self.verdict, {"messageId": self.id}
        if verdict.verdict == "stop":
            return "stopProcess", head | {"cause": verdict.cause, "rawExceptionInfo": verdict.reason}
        return "continueProcess", head | {"contextData": verdict.context_data}


WAITING = Table("aii.interlocks", Interlock)  # by id


def open_interlock(txn: Transaction, code: str, name: str, message_id: str, case: InterlockCheck) -> Interlock:
    verdict = Verdict("continue")
    if case.stop_reasons:
        reason = "; ".join(dict.fromkeys(each.reason for each in case.stop_reasons))[:LONGEST_REASON]
        verdict = Verdict("stop", txn.settings.section(AiiSettings).cause(case.stop_reasons[0].cause), reason)
    interlock = Interlock(new_id(), code, name, message_id, case.about, case.things, verdict)
    WAITING.put(txn, interlock.id, interlock)
    return interlock


def decide(txn: Transaction, interlock: Interlock, by: str, **more: Any) -> None:
    verdict = interlock.verdict
    data = {"verdict": verdict.verdict, "cause": verdict.cause, "reason": verdict.reason, "decided_by": by}
    append(txn, txn.emit("interlock.decided", interlock.equipment, interlock.fields() | data | more), interlock.things)


def settle(txn: Transaction, interlock: Interlock, trouble: str = "") -> None:
    """Note that the machine was told, or with `trouble` why it was not."""
    WAITING.delete(txn, interlock.id)
    data = interlock.fields() | {"delivered": not trouble, "message": trouble}
    event = txn.emit("interlock.settled", interlock.equipment, data)
    if trouble:
        append(txn, event, interlock.things)
        text = f"the machine may be waiting for its verdict on {interlock.report}: {trouble}"
        set_alarm(txn, interlock.equipment, ALARM, text, severity="A", category="Equipment status warning")
    else:
        clear_alarm(txn, interlock.equipment, ALARM)


def settle_interrupted(txn: Transaction) -> None:
    """A verdict from before a restart is not sent: by now it might meet another product."""
    for interlock in WAITING.scan(txn):
        settle(txn, interlock, "the gateway stopped before the machine had confirmed it")
