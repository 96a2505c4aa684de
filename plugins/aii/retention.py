"""Deletes expired records: samples, the progress of products that left long ago, and substrate maps."""

from operator import attrgetter

from gateway.plant.common.expiry import TableSweep
from gateway.plant.equipment import samples
from gateway.plugin import Gateway, Transaction
from plugins.aii.products import PROGRESS, Progress
from plugins.aii.recipe_library import MAPS, SubstrateMap
from plugins.aii.settings import AiiSettings, sample_budget_bytes

_PROGRESS_DAYS = 3  # a product may stay in a machine over a weekend


def add_rules(gateway: Gateway) -> None:
    gateway.sources.around.sample_budget_bytes = sample_budget_bytes(gateway.settings)  # all samples share one
    gateway.expiry.add(_trim_samples, days=gateway.section(AiiSettings).sample_days, every_s=60)
    gateway.expiry.add(TableSweep(PROGRESS, Progress.key, attrgetter("touched")), days=_PROGRESS_DAYS, every_s=3600)
    gateway.expiry.add(TableSweep(MAPS, SubstrateMap.key, attrgetter("touched")), every_s=3600)


def _trim_samples(txn: Transaction, before_ms: int, most: int) -> bool:
    """Samples differ much in size, so their step is in bytes."""
    return samples.trim(txn, before_ms / 1000, sample_budget_bytes(txn.settings))
