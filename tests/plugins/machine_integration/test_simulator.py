from pytest_twisted import ensureDeferred
from twisted.internet.defer import CancelledError, Deferred

from gateway.app.simulator import SimulatorContext
from plugins.machine_integration.simulator import simulate
from tests.support.common import HOST, SECRET
from tests.support.live import eventually, runtime
from tests.support.machines import traffic


@ensureDeferred
async def test_the_ovens_age_trays_the_line_grades_cells_and_they_slip_only_on_purpose(make_live):
    live = make_live()
    context = SimulatorContext(runtime, {name: (HOST, port) for name, port in live.ports.items()}, ("ops", SECRET))
    context.speed, seen = 100, traffic(live.gateway)

    def left_ovens():
        return [each for each in live.events("tray.left") if each.data["equipment"].startswith("OVEN")]

    running = Deferred.fromCoroutine(simulate(context))
    await eventually(lambda: live.events("hold.placed") and len(left_ovens()) >= 4)
    running.cancel()
    await running.addErrback(lambda failure: failure.trap(CancelledError))
    await context.http.close()
    results = [each.data for each in live.events("cell.result")]
    assert sum(each["equipment"].startswith("OVEN") for each in results) >= 4 * 24
    assert {"A", "B"} <= {each.get("grade") for each in results} and any(each["attempt"] == 2 for each in results)
    assert len((await live.api("GET", "cells?status=Hold")).json["items"]) == 24
    notes = {each.note for each in seen}
    assert notes == {"", "repaired: trailing comma", 'refused: tray "NOREAD": no cells are bound to it'}
