"""What the end of a run means for its cell."""

from gateway.plant.cycling.events import ChannelFailed, ChannelFinished
from gateway.plant.cycling.runs import Run
from gateway.plant.tracking.results import Result, record_result
from gateway.store.transaction import Transaction


def conclude(
    txn: Transaction, code: str, number: int, run: Run, reached_finish: bool = False, replaced: bool = False
) -> None:
    """Give a run its result if that is due: once, and none if it was forced, or stopped in good order."""
    if run.finished or run.forced:
        return
    data: ChannelFailed | ChannelFinished
    if run.fault and (run.ended_at or run.reported or replaced):
        data = ChannelFailed(code, number, run.barcode, run.process, run.order, run.fault)
    elif reached_finish and run.ended_at and not run.stopped:
        data = ChannelFinished(code, number, run.barcode, run.process, run.order)
    else:
        return
    run.finished = True
    result = Result(
        run.barcode, code, not run.fault, order=run.order, process=run.process, defect=run.fault, dialect="tpt"
    )
    record_result(txn, result, data)
