"""What the overview and the page of alarms need of the equipment."""

from heapq import nsmallest
from itertools import islice

from gateway.plant.cycling import channels
from gateway.plant.equipment.alarms import ALARMS
from gateway.plant.equipment.equipment import EQUIPMENT
from gateway.plugin import Call, Gateway, yielding

_PAGE = 50
_MOST_IN_CENSUS = 1000  # the overview shows fewer tiles than this


def census(gateway: Gateway, call: Call) -> object:
    """For each cabinet, how many of its channels are in each state."""
    view = gateway.view()
    codes = (each.code for each in islice(EQUIPMENT.scan(view), _MOST_IN_CENSUS) if each.protocol == "tpt")
    return {code: channels.state_counts(view, code) for code in codes}


async def active_alarms(gateway: Gateway, call: Call) -> object:
    """The gateway's own first, and then the newest. `after` is a count."""
    part, passed = call.query("contains"), call.number("after", 0, most=10**6)
    rows = yielding(gateway.runtime, ALARMS.scan(gateway.view(), call.query("equipment") or ()))
    found = [each async for each in rows if each.contains(part)]
    first = nsmallest(passed + _PAGE, found, key=lambda each: (each.equipment != gateway.id, -each.since))
    items = [each.fields() | {"since": gateway.iso(each.since)} for each in first[passed:]]
    return {"items": items, "next": str(len(first)) if len(found) > len(first) else None}
