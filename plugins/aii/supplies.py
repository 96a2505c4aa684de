"""Reports about materials and tools."""

from typing import Any, cast

from gateway.plant.supplies import materials, tools
from gateway.plant.supplies.materials import Use
from gateway.plant.supplies.mounting import Place, State
from gateway.plugin import Transaction
from plugins.aii import products, reports
from plugins.aii.fields import Serial
from plugins.aii.machines import Source
from plugins.aii.settings import AiiSettings


def material_state(txn: Transaction, source: Source, report: reports.MaterialState) -> None:
    place = Place(cast(State, report.material_state), source.code, report.port_no)
    known = materials.MATERIALS.get(txn, report.material.value)
    before = known.place if known and known.blocked else None
    _note_mounting(txn, source, report, ("material", report.material.value), before, place)
    materials.move(txn, report.material.value, place, report.material.batch, **source.notes())


def tool_state(txn: Transaction, source: Source, report: reports.ToolState) -> None:
    place, known = Place(cast(State, report.tool_state), source.code, report.port_no), tools.TOOLS.get(txn, report.tool)
    before = known.place if known and known.wear == "worn_out" else None
    _note_mounting(txn, source, report, ("tool", report.tool), before, place)
    tools.move(txn, report.tool, place, **source.notes())


def _note_mounting(
    txn: Transaction, source: Source, report: reports.Report, thing: tuple[str, str], unfit_at: Place | None, to: Place
) -> None:
    """A machine that asks and is stopped does not take the thing on, and so may never report taking it off."""
    turned_away = source.machine.turned_away
    asks = report.monitor_mode == "INTERRUPT" and not txn.settings.section(AiiSettings).decider.url
    if asks and unfit_at and to.state == "MOUNTED" and (thing in turned_away or not unfit_at.mounted_on(source.code)):
        turned_away.add(thing)
    else:
        turned_away.discard(thing)


def consumption(txn: Transaction, source: Source, report: reports.Consumption) -> None:
    serial, order, notes = _used_on(txn, source, report.product_sn)
    for each in report.uses:
        use = Use(each.material.value, each.consumed_qty or 0, each.thrown_qty, each.port_no, each.material.batch)
        more = _given(consumed_map=each.consumed_map, thrown_map=each.thrown_map, details=each.extra)
        source.machine.turned_away.discard(("material", each.material.value))
        materials.consume(txn, source.code, use, serial, order, **notes, **more)


def tool_usage(txn: Transaction, source: Source, report: reports.ToolUsage) -> None:
    serial, _, notes = _used_on(txn, source, report.product_sn)
    for each in report.uses:
        more = _given(port=each.port_no, details=each.extra)
        source.machine.turned_away.discard(("tool", each.tool))
        tools.use(txn, source.code, each.tool, each.usage_count, serial, **notes, **more)


def _used_on(txn: Transaction, source: Source, sn: str | Serial) -> tuple[str, str, dict[str, Any]]:
    """The serial whose history gets the use, its order, and further fields for the events."""
    if not sn:
        return "", "", source.notes("it names no product")
    product = products.meet(txn, source.code, Serial.of("productSn", sn))
    notes = source.notes(products.outside_work(txn, source.code, product))
    notes |= _given(carrier=product.carrier or None, position=product.position or None)
    return product.carrier if product.anonymous else product.serial, product.order, notes


def _given(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}
