from pytest_twisted import ensureDeferred
from twisted.internet.defer import CancelledError, Deferred

from gateway.app.simulator import SimulatorContext
from plugins.machine_integration.simulator import simulate
from tests.support.common import HOST, SECRET
from tests.support.live import eventually, runtime
from tests.support.machines import traffic


@ensureDeferred
async def test_the_ovens_age_trays_and_slip_only_on_purpose(make_live):
    live = make_live()
    context = SimulatorContext(runtime, {name: (HOST, port) for name, port in live.ports.items()}, ("ops", SECRET))
    context.speed, seen = 100, traffic(live.gateway)
    running = Deferred.fromCoroutine(simulate(context))
    await eventually(lambda: len(live.events("tray.left")) >= 4)
    running.cancel()
    await running.addErrback(lambda failure: failure.trap(CancelledError))
    await context.http.close()
    assert len(live.events("cell.result")) >= 4 * 24
    notes = {each.note for each in seen}
    assert notes == {"", "repaired: trailing comma", 'refused: tray "NOREAD": no cells are bound to it'}
