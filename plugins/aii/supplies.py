"""Reports about materials and tools."""

from typing import Any, cast

from gateway.plant.supplies import materials, tools
from gateway.plant.supplies.materials import Use
from gateway.plant.supplies.mounting import Place, State
from gateway.plugin import Transaction
from plugins.aii import products, reports
from plugins.aii.fields import Serial
from plugins.aii.machines import ReportContext
from plugins.aii.settings import AiiSettings


def material_state(txn: Transaction, context: ReportContext, report: reports.MaterialState) -> None:
    place = Place(cast(State, report.material_state), context.code, report.port_no)
    known = materials.MATERIALS.get(txn, report.material.value)
    before = known.place if known and known.blocked else None
    _note_mounting(txn, context, report, ("material", report.material.value), before, place)
    materials.move(txn, report.material.value, place, report.material.batch, **context.notes())


def tool_state(txn: Transaction, context: ReportContext, report: reports.ToolState) -> None:
    place, known = (
        Place(cast(State, report.tool_state), context.code, report.port_no),
        tools.TOOLS.get(txn, report.tool),
    )
    before = known.place if known and known.wear == "worn_out" else None
    _note_mounting(txn, context, report, ("tool", report.tool), before, place)
    tools.move(txn, report.tool, place, **context.notes())


def _note_mounting(
    txn: Transaction,
    context: ReportContext,
    report: reports.Report,
    thing: tuple[str, str],
    unfit_at: Place | None,
    to: Place,
) -> None:
    """A machine that asks and is stopped does not take the thing on, and so may never report taking it off."""
    turned_away = context.machine.turned_away
    asks = report.monitor_mode == "INTERRUPT" and not txn.settings.section(AiiSettings).decider.url
    if asks and unfit_at and to.state == "MOUNTED" and (thing in turned_away or not unfit_at.mounted_on(context.code)):
        turned_away.add(thing)
    else:
        turned_away.discard(thing)


def consumption(txn: Transaction, context: ReportContext, report: reports.Consumption) -> None:
    serial, order, notes = _used_on(txn, context, report.product_sn)
    for each in report.uses:
        use = Use(each.material.value, each.consumed_qty or 0, each.thrown_qty, each.port_no, each.material.batch)
        more = _given(consumed_map=each.consumed_map, thrown_map=each.thrown_map, details=each.extra)
        context.machine.turned_away.discard(("material", each.material.value))
        materials.consume(txn, context.code, use, serial, order, **notes, **more)


def tool_usage(txn: Transaction, context: ReportContext, report: reports.ToolUsage) -> None:
    serial, _, notes = _used_on(txn, context, report.product_sn)
    for each in report.uses:
        more = _given(port=each.port_no, details=each.extra)
        context.machine.turned_away.discard(("tool", each.tool))
        tools.use(txn, context.code, each.tool, each.usage_count, serial, **notes, **more)


def _used_on(txn: Transaction, context: ReportContext, sn: str | Serial) -> tuple[str, str, dict[str, Any]]:
    """The serial whose history gets the use, its order, and further fields for the events."""
    if not sn:
        return "", "", context.notes("it names no product")
    product = products.get_or_create(txn, context.code, Serial.of("productSn", sn))
    notes = context.notes(products.sequence_warning(txn, context.code, product))
    notes |= _given(carrier=product.carrier or None, position=product.position or None)
    return product.carrier if product.anonymous else product.serial, product.order, notes


def _given(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}
