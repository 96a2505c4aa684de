"""Work on the records of cells that goes on in the background."""

from contextlib import suppress

from gateway.base.errors import StoreUnavailable
from gateway.plant.tracking import holds, upgrade
from gateway.store.store import Store, WritePriority


def start(store: Store) -> None:
    """Before the first device is served. The history of a small store is read at once."""
    store.apply_or_retry(holds.abandon)
    store.apply_or_retry(upgrade.begin)
    store.apply_or_retry(upgrade.read_history)


async def run_once(store: Store) -> None:
    """Read on in the history of an upgraded store, and take the serials of ended holds out of their index."""
    with suppress(StoreUnavailable):  # the store reports that itself
        while holds.any_ended(store.view()):
            await store.write(holds.unlist_ended, priority=WritePriority.CLEANUP)
        while upgrade.pending(store.view()):
            await store.write(upgrade.read_history)
