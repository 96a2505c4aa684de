"""The clients of the APIs: an ERP that sends orders, a Bridge client, and whoever looks after the destinations."""

import gzip
import json

from plugins.erp.simulator import order_document
from tests.simulation.box import WORKPLACE
from tests.simulation.receivers import callback_account
from tests.support.rig import MONDAY_MORNING

BRIDGE = "/ffwebservices/api/v3/"
LONGEST_CYCLE_S = 5  # of the ERP's sums


async def plan(world, number):
    """Send an order, perhaps after its first results, and move its operation about."""
    await world.pause(8)
    document = order_document(number, WORKPLACE, MONDAY_MORNING, 1000).encode()
    for _ in range(world.chance.choice((1, 2))):
        await world.api("POST", BRIDGE + "erpData/orders", document, {"Content-Type": "application/xml"})
        created = [each for each in world.ledger.of_type("operation.created") if each.data["order"] == number]
        world.ledger.require(len(created) == 1, "on disk before the OK", f"{number} has {len(created)} operations")
        await world.pause(3)
    while world.working:
        phase = world.chance.choice(("SETUP", "PROCESSING", "INTERRUPTED", "COMPLETED"))
        await world.try_api("POST", f"{BRIDGE}operations/{created[0].data['operation_id']}/{phase}")
        await world.pause(8)


async def subscribe(world, urls):
    """Register and delete callbacks, and post the events that they are for."""
    ledger, callbacks = world.ledger, []
    while world.working:
        if len(callbacks) < 2:
            attempts, unconfirmed = world.chance.choice(((0, 0), (1, 0), (100, 5000), (100, 2)))
            bounds = {"maxRedeliveryAttempts": attempts, "maxUnconfirmedMessages": unconfirmed}
            wish = {"eventType": "EXTERNAL", "url": world.chance.choice(urls) + "/external/hook"} | bounds
            callbacks.append((await world.api("POST", BRIDGE + "callbacks", wish))["properties"]["id"])
        elif world.sometimes(0.05):
            callback_account(ledger, gone := callbacks.pop(0)).closed = True
            while (await world.try_api("DELETE", f"{BRIDGE}callbacks/{gone}")).status not in (204, 404):
                await world.pause(1)
        mark = world.mark()
        await world.api("POST", BRIDGE + "events", {"eventType": "EXTERNAL", "data": {"mark": mark}})
        *_, event = ledger.acknowledged("external.event", mark, times=None)  # nothing tells a resend from a new one
        for each in callbacks:
            queued = event.id in callback_account(ledger, each).owed
            ledger.require(queued, "on disk before the OK", f"{mark} is not queued for callback {each}")
        await world.pause(2)


async def look_after(world):
    """Park, replay and discard, at any moment. A gap in the ERP's numbers would be the operator's own doing."""
    while world.working:
        await world.pause(3)
        account = world.chance.choice(list(world.ledger.accounts.values()))
        route, luck = f"destinations/{account.name}/", world.chance.random()
        if luck < 0.3:
            await world.try_api("POST", route + "park")
        elif luck < 0.8:
            await world.try_api("POST", route + "dead-letters/replay")
        elif account.set_aside and account.names[0] != "erp":
            account.excused.add(sequence := world.chance.choice(sorted(account.set_aside)))
            await world.try_api("DELETE", f"{route}dead-letters/{sequence}")


def archived(world, account):
    """The sequences in a destination's archive files."""
    files = [file for name in account.names for file in world.box.folder.glob(f"var/archive/{name}/*.gz")]
    return {
        int(json.loads(line)["sequence"])
        for file in files
        for line in gzip.decompress(file.read_bytes()).split(b"\n")[:-1]
    }


async def drain(world):
    await world.host.sleep(LONGEST_CYCLE_S + 6)  # commands time out, and sums fall due
    while busy := await _clear_up(world):
        world.stage = f"these have not drained: {busy}"
        await world.host.sleep(2)


async def _clear_up(world):
    """Replay all dead letters and archives. Return the destinations that still had something to do."""
    busy = []
    for account in world.ledger.accounts.values():
        account.set_aside |= archived(world, account)
    for status in (await world.api("GET", "destinations"))["items"]:
        route = f"destinations/{status['name']}/"
        if status["dead_letters"]:
            await world.api("POST", route + "dead-letters/replay")
        for each in (files := (await world.api("GET", route + "archives"))["items"]):
            await world.api("POST", f"{route}archives/{each['file']}/replay")
        if status["backlog"] or status["dead_letters"] or files or not status["active"]:
            busy.append(status)
    return busy
