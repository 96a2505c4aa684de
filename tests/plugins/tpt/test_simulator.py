from pytest_twisted import ensureDeferred

from plugins.tpt.simulator import Cabinet, connect
from tests.support.common import HOST, destination
from tests.support.live import eventually, runtime

JOB = {"barcode": "CELL-1", "process": "FORM", "data_path": "D:\\cells"}


@ensureDeferred
async def test_a_simulated_cabinet_runs_a_cell_through_a_restart_of_the_gateway(make_live, receiver):
    live = make_live(destination("mes", receiver.url))
    cabinet = Cabinet("TPT-009", runtime, channels=4, form="crlf")
    link = connect(cabinet, runtime, HOST, live.ports["tpt"])
    link.startService()
    try:
        await eventually(lambda: len(live.events("channel.state")) == 4)
        route = "equipment/TPT-009/channels/2/"
        refusal = await live.api("POST", route + "pause")
        assert (refusal.status, refusal.json["message"]) == (409, "Channel is not running.")
        for action in ("start", "pause", "resume"):
            assert (await live.api("POST", route + action, JOB)).status == 200
        assert (await live.api("POST", route + "start", JOB)).status == 409
        await live.stop()
        cabinet.move(2, "Finish")
        live.start()
        (report,) = await eventually(lambda: receiver.events("channel.report"))
        assert (report["data"]["barcode"], report["data"]["channel"]) == ("CELL-1", 2)
        await eventually(lambda: not cabinet.unacknowledged)
    finally:
        await link.stopService()
