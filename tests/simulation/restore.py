"""After the shift and its audit, the store is put back to a backup from the middle of it, and a tester works on."""

from collections import Counter
from unittest.mock import patch

from twisted.internet.defer import gatherResults

from gateway.history.backup import restore
from tests.simulation import audit, office
from tests.simulation.machines import Tester

_WORK_S = 3
_YEAR = 365 * 86_400


async def restore_and_go_on(world, faults, erp):
    """Receivers remember what the backup does not. No new record may come under an id or number that they know."""
    box, ledger = world.box, world.ledger
    box.kill()
    for account in ledger.accounts.values():  # written since the audit, and gone with the store
        account.excused.update(fact.sequence for fact in account.missing())
    world.note("FAULT restore")
    world.tally["restore"] += 1
    now = box.wall_offset_s + world.timeline.now + world.chance.choice((0, 0, -10 * _YEAR))
    with patch("time.time", lambda: now):
        restore(box.settings(), box.backup)
    ledger.restored_after, erp.totals = len(ledger.facts), Counter()
    box.start()
    world.working = True
    running = [world.spawn(Tester(world, "AOI-1").work())]
    await world.host.sleep(_WORK_S)
    if world.sometimes(0.3):
        await faults.kill()
    world.working = False
    await gatherResults(running)
    await office.drain(world)
    audit.all_has_arrived(ledger)
    booked = Counter()
    for fact in ledger.facts[ledger.restored_after :]:
        if fact.type == "operation.quantity":
            booked[fact.data["order"], fact.data["quality"]] += fact.data["quantity"]
    complaint = f"since the restore, {booked} was booked and the ERP has counted {erp.totals}"
    ledger.require(booked == erp.totals, "restores", complaint)
