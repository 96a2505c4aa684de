"""What the console's pages show of cells, trays and orders, each in one answer. Names travel in the query."""

from collections.abc import Iterable, Iterator
from itertools import islice, takewhile
from typing import Any

from msgspec import structs

from gateway.plant import history
from gateway.plant.common.localized_text import translate
from gateway.plant.cycling import channels
from gateway.plant.equipment.equipment import EQUIPMENT
from gateway.plant.production import orders, quantities
from gateway.plant.production.order_records import Order
from gateway.plant.production.orders import OPERATIONS, ORDER_INDEX, ORDERS
from gateway.plant.production.phases import IN_PROGRESS
from gateway.plant.tracking import cell_store, cells, standing, trays
from gateway.plant.tracking.lookup import Lookup
from gateway.plant.tracking.trays import TRAY_OF_CELL, TRAYS, Tray
from gateway.plugin import Call, Event, Gateway, NotFound, View, openapi, quoted

_PAGE, _TRAYS_PER_CALL = 50, 10_000
_MOST_IN_CENSUS = 1000  # the overview shows fewer tiles than this
_EVENTS_PER_STEP, _STEPS_PER_CALL = 2000, 100


def add_routes(gateway: Gateway) -> None:
    for handler in (search, timeline, cell, tray, tray_list, order, order_list, census, event_titles):

        def serve(call: Call, handler: Any = handler) -> object:
            """A view of the console."""
            return handler(gateway, call)

        gateway.api.route("GET", f"/console/{handler.__name__}")(openapi(hidden=True)(serve))


def event_titles(gateway: Gateway, call: Call) -> object:
    """The English title of each type of event."""
    return {name: shape.TITLE for name, shape in gateway.event_types.items()}


def search(gateway: Gateway, call: Call) -> object:
    """Cells, trays and orders of that name, and then cells and trays whose names begin with it."""
    view, typed = gateway.view(), call.query("q").strip()
    found: list[tuple[str, str]] = []
    for text in dict.fromkeys([typed, typed.upper()] if typed else []):
        known = {"cell": cell_store.exists(view, text), "tray": TRAYS.has(view, text), "order": orders.find(view, text)}
        found += [(kind, text) for kind in known if known[kind] or next(history.read(view, (kind, text)), None)]
        found += _beginning("cell", text, (each.serial for each in cell_store.scan(view, text)))
        found += _beginning("tray", text, (each.barcode for each in TRAYS.scan(view, after=text)))
    return {"items": [{"kind": kind, "name": name} for kind, name in dict.fromkeys(found)]}


def _beginning(kind: str, text: str, names: Iterable[str]) -> list[tuple[str, str]]:
    return [(kind, name) for name in islice(takewhile(lambda name: name.startswith(text), names), 20)]


async def timeline(gateway: Gateway, call: Call) -> object:
    """The events of one thing between the sequences `after` and `before`, newest first."""
    kind, name, head = call.query("kind"), call.query("name"), gateway.store.journal.head.sequence
    after, before = call.number("after", 0), call.number("before", head + 1)
    if kind == "equipment":
        events, rest = await _from_journal(gateway, name, after, before)
    else:
        events = list(
            islice(_newer(history.read(gateway.view(), (kind, name), before, reverse=True), after), _PAGE + 1)
        )
        events, rest = events[:_PAGE], events[_PAGE - 1].sequence if len(events) > _PAGE else None
    return {
        "items": [gateway.events.to_cloudevent(event) for event in events],
        "head": str(head),
        "next": rest and str(rest),
    }


def _newer(events: Iterator[Event], after: int) -> Iterator[Event]:
    return takewhile(lambda event: event.sequence > after, events)


async def _from_journal(gateway: Gateway, code: str, after: int, before: int) -> tuple[list[Event], int | None]:
    """Equipment has no history of its own, so the journal is read backwards, for a bounded while."""
    found: list[Event] = []
    for _ in range(_STEPS_PER_CALL):
        events = list(islice(_newer(gateway.store.journal.newest_first(before), after), _EVENTS_PER_STEP))
        found += [each for each in events if each.data.get("equipment") == code and each.type[0] != "_"]
        if len(found) > _PAGE:
            return found[:_PAGE], found[_PAGE - 1].sequence
        if len(events) < _EVENTS_PER_STEP:
            return found, None
        before = events[-1].sequence
        await gateway.runtime.sleep(0)
    return found, before


def census(gateway: Gateway, call: Call) -> object:
    """For each cabinet, how many of its channels are in each state."""
    view = gateway.view()
    codes = (each.code for each in islice(EQUIPMENT.scan(view), _MOST_IN_CENSUS) if each.protocol == "tpt")
    return {code: channels.state_counts(view, code) for code in codes}


def cell(gateway: Gateway, call: Call) -> object:
    """A cell that only a cycler has seen has a timeline, and no record."""
    view, serial = gateway.view(), call.query("name")
    record = cells.read_cell(view, serial)
    if record is None and not next(history.read(view, ("cell", serial)), None):
        raise NotFound(f"there is no cell {quoted(serial)}")
    return (structs.asdict(record) if record else {}) | {"tray": TRAY_OF_CELL.get(view, serial)}


def tray(gateway: Gateway, call: Call) -> object:
    view = gateway.view()
    found = trays.require(view, call.query("name"))
    lookup, contents = Lookup(view), trays.contents(view, found)
    seats = [structs.asdict(slot) | {"status": standing.status(lookup, each)} for slot, each in contents]
    return _show_tray(gateway, found) | {"cells": seats}


def tray_list(gateway: Gateway, call: Call) -> object:
    """The trays that hold cells, or with `empty=1` all. A page may be short: only so many are looked through."""
    rows, wanted, found = TRAYS.scan(gateway.view(), after=call.query("after") or None), call.query("empty"), []
    for count, each in enumerate(rows, 1):
        if each.cells or wanted:
            found.append(_show_tray(gateway, each))
        if (len(found) == _PAGE or count == _TRAYS_PER_CALL) and next(rows, None):
            return {"items": found, "next": each.barcode}
    return {"items": found}


def _show_tray(gateway: Gateway, each: Tray) -> dict[str, Any]:
    stay = each.stay
    return {
        "barcode": each.barcode,
        "capacity": each.capacity,
        "positions": [slot.position for slot in each.cells],
        "equipment": stay and stay.equipment,
        "process": stay.process if stay else each.last_process,
        "entered": stay and gateway.iso(stay.entered_at),
    }


def order(gateway: Gateway, call: Call) -> object:
    view = gateway.view()
    return {"items": [_show_order(call, view, each) for each in orders.find(view, call.query("name"))[:_PAGE]]}


def order_list(gateway: Gateway, call: Call) -> object:
    """Newest first. The first page also has, as `active`, the orders that are being worked on."""
    view = gateway.view()
    time_ms, _, last = call.query("after").partition("/")
    after = (int(time_ms), last) if time_ms.removeprefix("-").isdecimal() and len(time_ms) < 19 else None

    def show(order_id: str) -> object:
        return _show_order(call, view, orders.require_order(view, order_id))

    entries = (entry for entry in ORDER_INDEX.select(view, {}).entries(after) if ORDERS.has(view, entry.id))
    page = call.page(entries, lambda entry: show(entry.id), lambda entry: f"{entry.time_ms}/{entry.id}", 25)
    begun = islice(orders.select_operations(view, {"phase": IN_PROGRESS}).entries(), 0 if after else _PAGE)
    active = dict.fromkeys(each.order_id for entry in begun if (each := OPERATIONS.get(view, entry.id)))
    return page | {"active": [show(order_id) for order_id in active if ORDERS.has(view, order_id)]}


def _show_order(call: Call, view: View, each: Order) -> dict[str, Any]:
    language, operations = call.query("language"), []
    for operation in orders.route(view, each.id):
        progress, booked = orders.progress(view, operation.id), quantities.totals(view, operation.id)
        operations.append(
            {
                "number": operation.number,
                "description": translate(operation.description, language),
                "workplace": progress.workplace or operation.workplace or operation.group,
                "phase": progress.phase,
                "target": operation.target_quantity or each.target_quantity,
                "good": booked.good,
                "scrap": booked.scrap,
                "rework": booked.rework,
            }
        )
    shown = {"id": each.id, "number": each.number, "split": each.split, "material": each.material}
    shown["description"] = translate(each.description, language)
    return shown | {"target": each.target_quantity, "unit": each.unit, "operations": operations}
