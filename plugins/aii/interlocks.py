"""Gets a verdict to the machine that waits for it.

A verdict does not name the report that it answers. So a machine's verdicts leave in the order of its reports,
and one is sent again only if it cannot have arrived: a second `continueProcess` might release the next product.
"""

from collections import Counter, defaultdict
from contextlib import suppress
from functools import partial
from typing import Any

import msgspec
from twisted.internet.defer import Deferred, DeferredLock
from twisted.internet.interfaces import IDelayedCall

from gateway.base.backoff import Backoff
from gateway.base.runtime import cancel
from gateway.delivery.http_client import HttpClient
from gateway.plugin import BadInput, Gateway, Offline, Refusal, StoreUnavailable, Unavailable, coerce
from plugins.aii import codes, interlock_records
from plugins.aii.client import Client, UnreadableReply
from plugins.aii.events import InterlockEvent
from plugins.aii.interlock_records import Interlock, Verdict
from plugins.aii.settings import AiiSettings
from plugins.aii.tasks import Tasks

MOST_WAITING = 64  # for one machine
_HEAD_START_S = 0.02  # for the machine to read its reply and begin to wait
_CONFIRM_TIMEOUT_S = 0.5  # with a machine that does not confirm, before its next verdict leaves
_BACKOFF, _RETRIES = Backoff(0.25, 1, factor=4), 2


class Interlocks:
    """Asks the site's decider if there is one, and delivers each machine's verdicts in order."""

    def __init__(self, gateway: Gateway, client: Client, tasks: Tasks) -> None:
        self._gateway, self._client, self._tasks = gateway, client, tasks
        options = gateway.section(AiiSettings).decider.connect_options()
        self._http = HttpClient(gateway.runtime, options, keep_alive=False)
        self._turns: defaultdict[str, DeferredLock] = defaultdict(DeferredLock)
        self._waiting: Counter[str] = Counter()
        self._last_sent: dict[str, str] = {}

    def answer(self, interlock: Interlock, replied: Deferred[Any], report: dict[str, Any] | None) -> None:
        """Tell the machine once `replied` has fired. With a `report`, the site's decider is asked first."""
        if self._waiting[interlock.equipment] < MOST_WAITING:
            self._tasks.start(self._answer(interlock, replied, report))
        else:
            self._gateway.metrics.limits_reached["aii.waiting_verdicts"] += 1
            self._settle(interlock, f"{MOST_WAITING} verdicts before it are still on their way")

    async def _answer(self, interlock: Interlock, replied: Deferred[Any], report: dict[str, Any] | None) -> None:
        runtime, code = self._gateway.runtime, interlock.equipment
        self._waiting[code] += 1
        turn = self._turns[code]
        my_turn: Deferred[Any] = turn.acquire()
        patience: IDelayedCall | None = None
        try:
            if report is not None:
                await self._consult(interlock, report)
            await replied
            await runtime.sleep(_HEAD_START_S)
            await my_turn
            patience = runtime.call_later(_CONFIRM_TIMEOUT_S, turn.release)
            self._settle(interlock, await self._tell(interlock))
        finally:
            self._waiting[code] -= 1
            if patience is None or patience.active():
                cancel(patience)
                my_turn.addCallbacks(lambda _: turn.release(), lambda _: None)

    async def _tell(self, interlock: Interlock) -> str:
        """Return what went wrong, or nothing."""
        code = interlock.equipment
        failures = 0
        self._last_sent[code] = interlock.id
        while True:
            try:
                refusal_text = codes.refusal_text(await self._client.call(code, *interlock.message()))
                return refusal_text and f"it refused the verdict: {refusal_text}"
            except UnreadableReply:
                return ""
            except Offline as error:
                failures += 1
                if failures <= _RETRIES:
                    await self._gateway.runtime.sleep(_BACKOFF.delay_s(failures))
                    if self._last_sent[code] == interlock.id:
                        continue
                return str(error)
            except Refusal as error:
                return str(error)

    async def _consult(self, interlock: Interlock, report: dict[str, Any]) -> None:
        settings, record = self._gateway.section(AiiSettings), partial(interlock_records.decide, interlock=interlock)
        try:
            interlock.verdict, record = await self._ask_decider(interlock, report), partial(record, by="decider")
        except (Unavailable, BadInput) as error:
            record = partial(record, by="fallback", decider_error=str(error))
            if settings.decider.fallback == "continue":
                interlock.verdict = Verdict("continue")
            elif settings.decider.fallback == "stop":
                reason = f"the site's decider gave no verdict: {error}"
                interlock.verdict = Verdict("stop", settings.cause("decider_unavailable"), reason)
        self._gateway.store.apply_or_retry(record)
        with suppress(StoreUnavailable):  # the record follows when the store is back; the line does not wait for it
            await self._gateway.write(lambda txn: None)

    async def _ask_decider(self, interlock: Interlock, report: dict[str, Any]) -> Verdict:
        settings, own = self._gateway.section(AiiSettings), interlock.verdict
        decider, headers = settings.decider, {"Content-Type": "application/json"}
        if decider.token:
            headers["Authorization"] = "Bearer " + decider.token
        local = {"verdict": own.verdict, "cause": own.cause, "reason": own.reason}
        question = msgspec.json.encode(
            InterlockEvent(*interlock.names()).as_dict() | {"fields": report, "local": local}
        )
        reply = await self._http.post(decider.url, question, headers, decider.timeout_s)
        if not 200 <= reply.status < 300:
            raise Unavailable(reply.summary())
        fault = reply.fault()
        if fault and not fault.is_refusal:  # `"ok": false` may stand beside a verdict to stop
            raise Unavailable(f"HTTP {reply.status}, but {fault.cause}")
        verdict = coerce(self._gateway.read_json(reply.body), Verdict)
        if verdict.verdict == "stop":
            verdict.cause = verdict.cause[:32] or settings.cause("decider_stop")
            verdict.reason = verdict.reason[: interlock_records.LONGEST_REASON] or "the site's decider said stop"
        return verdict

    def _settle(self, interlock: Interlock, trouble: str) -> None:
        self._gateway.store.apply_or_retry(partial(interlock_records.settle, interlock=interlock, trouble=trouble))
