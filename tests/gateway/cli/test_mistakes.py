import json

import pytest
from pytest_twisted import ensureDeferred

from tests.support.broker import NatsServer
from tests.support.common import destination
from tests.support.live import eventually


def test_a_data_folder_without_a_gateway_leads_to_no_other(cli):
    result = cli("status", "--data", "nowhere")
    assert (result.exit_code, "no gateway runs with its data in nowhere" in result.stderr) == (3, True)


@pytest.mark.parametrize(
    ("words", "cause"),
    [("backup .", "is a folder"), ("backup usb/copy", "no folder usb"), ("restore lost.mdb", "does not exist")],
)
def test_a_wrong_path_is_named(cli, words, cause):
    result = cli(*words.split())
    assert (result.exit_code > 0, cause in result.stderr) == (True, True)


def test_a_client_without_an_operators_role_is_pointed_out(cli):
    cli("init")
    assert "cannot use the console" in cli("client", "add", "a", "--role", "operater").stderr
    assert cli("client", "add", "b").stderr == ""


@ensureDeferred
async def test_a_mistyped_name_never_reads_as_all_clear(make_live, receiver, on):
    live = make_live(destination("mes", receiver.url))
    assert 'no equipment "TPT-01"' in (await on(live, "alarms", "TPT-01")).stderr
    assert (await on(live, "alarms", "edge-1")).stdout == "No alarm is active.\n"
    assert "like 'channel.*'" in (await on(live, "tail", "--no-follow", "-t", "channel")).stderr
    assert 'client "opps"' in (await on(live, "status", "--client", "opps")).stderr
    wrong_port = await on(live, "status", "--url", live.url("devices"), "--client", "ops", "--secret", "x")
    assert "name the gateway's api listener" in wrong_port.stderr
    assert "stands alone" in (await on(live, "site", "status")).stderr
    assert (await on(live, "dead-letters", "discard", "mes")).stdout == "Discarded 0 dead letters\n"


def test_a_backup_tells_its_size(cli, make_process, tmp_path):
    process = make_process().start()
    result = cli("backup", "copy", "--json", "--config", process.config)
    assert result.exit_code == 0, result.stderr + process.output
    assert json.loads(result.stdout)["bytes"] == (tmp_path / "copy").stat().st_size > 0


@ensureDeferred
async def test_a_site_is_shown_and_looked_after(make_live, on, tmp_path):
    with NatsServer(tmp_path / "nats").start() as server:
        live = make_live(destination("site", server.url, "nats") + '\n[[equipment]]\ncode = "OVEN-1"\n')
        await eventually(lambda: live.gateway.commands.site and live.gateway.commands.site._link.connected)
        assert "1 of 1 gateway heard" in (await on(live, "status")).stdout
        assert (await on(live, "equipment")).stdout.split()[-1] == "edge-1"
        assert json.loads((await on(live, "site", "status", "--json")).stdout)["connected"] is True
        assert "Online" in (await on(live, "site", "status")).stdout
        assert (await on(live, "site", "clear-conflicts")).stdout == "Cleared 0 alarms\n"
        assert (await on(live, "site", "resync")).exit_code == 0
        assert 'no gateway "edge-9"' in (await on(live, "site", "forget", "edge-9")).stderr
        make_live(destination("site", server.url, "nats") + '\n[[equipment]]\ncode = "FAR"\n', 'gateway_id = "b"')
        await eventually(lambda: live.gateway.commands.site.find("FAR"))
        assert "FAR is on gateway b" in (await on(live, "traffic", "FAR")).stderr
        await eventually(lambda: not live.gateway.destinations.status("site")["backlog"])
    await eventually(lambda: live.gateway.commands.site.loops[0].trouble)
    failing = await on(live, "status", "--strict")
    assert (failing.exit_code, "Site error" in failing.stdout) == (1, True)
