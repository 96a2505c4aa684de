from pytest_twisted import ensureDeferred
from twisted.internet.defer import CancelledError, Deferred

from gateway.simulation import Floor
from plugins.machine_integration.simulator import simulate
from tests.support.common import HOST, SECRET
from tests.support.live import eventually, runtime


@ensureDeferred
async def test_the_ovens_age_trays_and_are_refused_nothing(make_live):
    live = make_live()
    floor = Floor(runtime, HOST, live.ports["tpt"], live.url("devices"), live.url("api"), ("ops", SECRET))
    floor.speed = 100
    running = Deferred.fromCoroutine(simulate(floor))
    await eventually(lambda: len(live.events("tray.left")) >= 4)
    running.cancel()
    await running.addErrback(lambda failure: failure.trap(CancelledError))
    await floor.http.close()
    assert len(live.events("cell.result")) >= 4 * 24
    assert live.gateway.meters.messages["machine_integration", "refused"] == 0
