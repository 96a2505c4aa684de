"""The one scheduler that deletes records by age. Each kind of record registers how a step of that is done."""

from collections.abc import Callable
from dataclasses import dataclass

from gateway.base.runtime import Runtime
from gateway.store.store import Store, WritePriority
from gateway.store.transaction import Transaction

DeleteStep = Callable[[Transaction, int, int], object]
"""`step(txn, before_ms, most)` deletes up to `most` records that are older. A true result asks for another step.

The wall clock may have been wrong, so a step asks `txn.clock.is_before(time_ms, before_ms)` and does not compare.
"""

_DAY_MS = 86_400_000


@dataclass
class _Rule:
    step: DeleteStep
    days: float | None
    every_s: float
    most: int
    due_s: float  # on the monotonic clock


class ExpiryScheduler:
    """Runs the rules in small transactions, with a turn for the devices after each."""

    def __init__(self, store: Store, runtime: Runtime) -> None:
        self._store = store
        self._runtime = runtime
        self._rules: list[_Rule] = []

    def add(self, step: DeleteStep, *, days: float | None = None, every_s: float = 5, most: int = 100) -> None:
        """Keep a kind of record for `days`, by default `store.history_days`."""
        self._rules.append(_Rule(step, days, every_s, most, self._runtime.monotonic() + every_s))

    async def run_once(self) -> None:
        """Run the rules that are due. Call it every second."""
        now_s = self._runtime.monotonic()
        due = [rule for rule in self._rules if rule.due_s < now_s + 0.5]
        for rule in due:
            rule.due_s = now_s + rule.every_s
            while await self._delete(rule, rule.days or self._store.settings.store.history_days):
                await self._runtime.sleep(0)

    async def _delete(self, rule: _Rule, days: float) -> bool:
        before_ms = round(self._store.clock.read() * 1000 - days * _DAY_MS)
        return bool(await self._store.write(rule.step, before_ms, rule.most, priority=WritePriority.CLEANUP))
