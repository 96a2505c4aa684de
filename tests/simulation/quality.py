"""The person who holds cells and decides on them, and what the ledger knows of cells that are blocked."""

from collections import Counter, defaultdict

_DECISIONS = {"scrap": "SCRAP", "accept": "YIELD", "rework": "REWORK"}
_VERDICTS = {"YIELD": "OK", "SCRAP": "NG", "REWORK": "Rework"}


async def hold_cells(world, rack):
    """Hold some of the ovens' cells, or a whole order, for a while. A request that is sent again makes two holds."""
    while world.working:
        await world.pause(4)
        serials = world.chance.sample(list(rack.orders), min(2, len(rack.orders)))
        scope = (
            {"serials": serials} if serials and world.sometimes(0.7) else {"order": world.chance.choice(world.orders)}
        )
        await world.api("POST", "holds", {"reason": (mark := world.mark()), **scope})
        world.ledger.acknowledged("hold.placed", mark, times=None)
        world.tally["holds"] += 1
        await world.pause(3)
        for hold in (await world.api("GET", "holds"))["items"]:
            while (await world.try_api("DELETE", f"holds/{hold['id']}")).status in (0, 503):
                await world.pause(1)


async def decide_on_cells(world, tested):
    """Scrap, accept or rework pieces that the tester has done with, and sometimes think again."""
    while world.working:
        await world.pause(3)
        if tested:
            (serial, order), action = world.chance.choice(tested), world.chance.choice(list(_DECISIONS))
            await world.api("POST", f"cells/{serial}/disposition", {"action": action, "reason": (mark := world.mark())})
            world.ledger.acknowledged("cell.disposition", mark, times=None)
            world.ledger.qualities[order][serial] = _DECISIONS[action]
            world.tally["dispositions"] += 1


class BlockedCells:
    """Follows the events in the order of the disk, and objects as soon as a blocked cell is admitted."""

    def __init__(self, ledger):
        self._ledger = ledger
        self._holds, self._orders, self._failed = {}, {}, set()
        ledger.observers.append(self._follow)

    def _follow(self, fact):
        data = fact.data
        if fact.type == "hold.placed":
            self._holds[data["hold"]] = data
        elif fact.type == "hold.released":
            self._holds.pop(data["hold"], None)
        elif fact.type == "cell.updated":
            self._orders[data["serial"]] = data["order"]
        elif fact.type == "cell.result" and not data["passed"]:  # no retest clears an oven's or a placer's
            self._failed.add(data["serial"])
        elif fact.type == "tray.entered":
            for cell in data["cells"]:
                self._admitted(fact, cell["serial"], self._orders.get(cell["serial"]))
        elif fact.type == "command.issued" and data["command"] == "START":
            self._admitted(fact, data["barcode"], data["order"])

    def _admitted(self, fact, serial, order):
        holds = [
            each for each in self._holds.values() if serial in each.get("serials", ()) or each.get("order") == order
        ]
        cause = holds or (serial in self._failed and "it is NG")
        self._ledger.require(not cause, "blocked cells", f"{serial} was admitted by {fact}, despite {cause}")


async def status_and_bookings_agree(world):
    """Each cell is booked once, as what the devices and people last said of it, and the API shows that verdict."""
    ledger, booked, shown, after = world.ledger, defaultdict(Counter), {}, ""
    for fact in ledger.of_type("operation.quantity"):
        booked[fact.data["serial"]][fact.data["quality"]] += fact.data["quantity"]
    while after is not None:
        page = await world.api("GET", "cells?limit=1000" + (after and f"&after={after}"))
        shown |= {cell["serial"]: cell["verdict"] for cell in page["items"]}
        after = page.get("next")
    for qualities in ledger.qualities.values():
        for serial, quality in qualities.items():
            agree = booked[serial] == Counter([quality]) and shown.get(serial) == _VERDICTS[quality]
            complaint = f"{serial} is {quality}, is booked as {booked[serial]}, and shows {shown.get(serial)}"
            ledger.require(agree, "status and bookings", complaint)
