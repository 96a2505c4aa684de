"""Forgets what has had its time: samples, products that left long ago, and substrate maps."""

from itertools import islice
from typing import Any

from gateway.plant.equipment import samples
from gateway.plugin import Gateway, Table, Transaction
from gateway.store.encoding import Key
from gateway.store.store import WritePriority
from plugins.aii.products import PROGRESS
from plugins.aii.recipe_library import MAPS
from plugins.aii.settings import AiiSettings, sample_budget_bytes

_DAY_S = 86400
_PROGRESS_DAYS = 3  # a product may stay in a machine over a weekend
_STEP = 200


async def trim_samples(gateway: Gateway) -> None:
    before = gateway.runtime.now() - gateway.section(AiiSettings).sample_days * _DAY_S
    while await gateway.store.write(
        samples.trim, before, sample_budget_bytes(gateway.settings), priority=WritePriority.CLEANUP
    ):
        continue


async def sweep(gateway: Gateway) -> None:
    for table, days in ((PROGRESS, _PROGRESS_DAYS), (MAPS, gateway.settings.store.history_days)):
        after: Key | None = None
        while after := await gateway.store.write(_sweep_step, table, days, after, priority=WritePriority.CLEANUP):
            await gateway.runtime.sleep(0)


def _sweep_step(txn: Transaction, table: Table[Any], days: float, after: Key | None) -> Key | None:
    """Return the key to go on from, if there is more."""
    records = list(islice(table.scan(txn, after=after), _STEP))
    for record in records:
        if record.touched < txn.now - days * _DAY_S:
            table.delete(txn, record.key())
    return records[-1].key() if len(records) == _STEP else None
