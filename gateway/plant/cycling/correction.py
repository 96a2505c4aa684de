"""A person names the cell of a run: one that was scanned wrongly, or begun by hand."""

from msgspec import Struct, structs

from gateway.base.errors import NotFound, Refusal, quoted
from gateway.intake.coerce import Identifier
from gateway.plant import history
from gateway.plant.cycling import admission, channels
from gateway.plant.cycling.events import ChannelCorrected
from gateway.plant.cycling.runs import RUN_FAULTS, Run
from gateway.plant.equipment import equipment
from gateway.store.transaction import Transaction


class Correction(Struct):
    """The cell that is really on a channel. A process or an order that is left out stays as it is."""

    barcode: Identifier
    process: Identifier = ""
    order: Identifier = ""
    reason: str = ""


def correct(txn: Transaction, code: str, number: int, given: Correction, by: str) -> list[str]:
    """Change the run's barcode, and return warnings. The cell is there already, so it is never refused."""
    equipment.require(txn, code)
    channel, name = channels.CHANNELS.get(txn, (code, number)), f"{channels.label(number)} of {quoted(code)}"
    if channel is None:
        raise NotFound(f"there is no {name}")
    old = channel.bound()
    if old and old.finished:
        raise Refusal(f"the run on {name} has given {quoted(old.barcode)} its result; give both cells a disposition")
    if old is None and not channel.is_busy():
        raise Refusal(f"{name} has no run: it is in the state {channel.state}")
    fault = (channel.message or channel.state or "") if channel.state in RUN_FAULTS else ""
    run = structs.replace(old or Run("", "", began=True, fault=fault), barcode=given.barcode)
    run.process = given.process or run.process
    if given.order:
        run.order, run.order_is_cells = given.order, False
    if run == old:
        return []
    refusals, warnings = admission.judge(txn, code, number, run.barcode, run.process, given.order)
    admission.take_cells_order(txn, code, run)
    channels.set_run(txn, code, channel, run, corrected=True)
    if old:
        admission.undo_start(txn, code, old)
    admission.note_start(txn, code, run)
    previous = old.barcode if old else None
    data = ChannelCorrected(code, number, run.barcode, previous, run.process, run.order, given.reason, by)
    history.publish(txn, code, data, [("cell", run.barcode), ("cell", previous or "")])
    return refusals + warnings
