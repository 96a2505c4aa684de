from pytest_twisted import ensureDeferred
from twisted.internet.defer import CancelledError, Deferred

from gateway.app.simulator import SimulatorContext
from plugins.aii.simulator import Machine, simulate
from tests.support.common import HOST, SECRET
from tests.support.live import eventually, runtime


def floor_of(live):
    return SimulatorContext(runtime, {name: (HOST, port) for name, port in live.ports.items()}, ("ops", SECRET))


@ensureDeferred
async def test_a_simulated_machine_builds_obeys_and_is_stopped(make_live):
    live = make_live()
    context = floor_of(live)
    machine = Machine("SIM", runtime, context.post)
    try:
        await machine.connect()
        assert await machine.build("P1", passes=False) == ""
        assert await machine.build("P1") == 'product "P1" is NG: failed SIM: result code 01'
        await machine.jam(0)
        assert (await live.api("POST", "equipment/SIM/recipe-check")).json["matches"]
        await live.api("POST", "equipment/SIM/commands/equipmentControlStateChangeRequest", {"controlState": "LOCAL"})
        await machine.catch_up()
        assert (await live.api("GET", "equipment/SIM/aii")).json["control_state"] == "LOCAL"
        refused = await live.api("POST", "equipment/SIM/commands/equipmentStartRequest")
        assert "not under remote control" in refused.json["replyMessage"]
        assert [event for event in live.events() if "out_of_order" in event.data] == []
    finally:
        await machine.power_off()
        await context.http.close()


@ensureDeferred
async def test_the_demos_machines_make_products(make_live):
    live = make_live()
    context = floor_of(live)
    context.speed = 100
    running = Deferred.fromCoroutine(simulate(context))
    try:
        await eventually(lambda: len({each["equipment"] for each in live.data("cell.result")}) == 2)
    finally:
        running.cancel()
        await running.addErrback(lambda failure: failure.trap(CancelledError))
        await context.http.close()
