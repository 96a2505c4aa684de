"""Raises an alarm when the wall clock has stepped."""

from functools import partial

import txaio

from gateway.plant.equipment import alarms
from gateway.store.store import Store
from gateway.store.transaction import Transaction

CODE = "clock-stepped"
_SHOWN_FOR_S = 3600


class ClockAlarm:
    """One alarm, about the latest step. It clears itself an hour later."""

    log = txaio.make_logger()

    def __init__(self, store: Store) -> None:
        self._store = store
        self._raised_at = store.clock.stamp()

    def run_once(self) -> None:
        view, clock = self._store.view(), self._store.clock
        steps, clock.unreported = clock.unreported, []
        for step_s in steps:
            text = (
                f"the box's clock went {'ahead' if step_s > 0 else 'back'} by {_amount(abs(step_s))}; durations are "
                "unaffected, but times recorded before or since are wrong. Check the clock and its time server"
            )
            self.log.warn("{text}", text=text.capitalize())
            self._raised_at = clock.stamp()
            self._store.apply_or_retry(partial(_raise, text))
        is_active = alarms.ALARMS.has(view, (view.settings.gateway_id, CODE, ""))
        if is_active and clock.elapsed_s(self._raised_at) >= _SHOWN_FOR_S:
            self._store.apply_or_retry(_clear)


def _raise(text: str, txn: Transaction) -> None:
    alarms.set_alarm(txn, txn.settings.gateway_id, CODE, text)


def _clear(txn: Transaction) -> None:
    alarms.clear_alarm(txn, txn.settings.gateway_id, CODE)


def _amount(seconds: float) -> str:
    for unit, size_s in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size_s:
            return f"{seconds / size_s:.0f} {unit}"
    return f"{seconds:.0f} seconds"
