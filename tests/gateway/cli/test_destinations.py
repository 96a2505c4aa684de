from pytest_twisted import ensureDeferred

from tests.support.common import destination
from tests.support.live import eventually


@ensureDeferred
async def test_a_paused_destination_is_previewed_and_resumed(make_live, receiver, on):
    live = make_live(destination("mes", receiver.url, types=["test.*"], batch=False, body="data", when="data.n > 1"))
    assert (await on(live, "destination", "pause", "mes")).output == "Paused mes\n"
    assert "http (paused)" in (await on(live, "destination", "list")).output
    _, last = await live.gateway.write(lambda txn: [txn.emit("test.tick", "S\x1b", {"n": n}) for n in (1, 2)])
    assert (await on(live, "destination", "preview", "mes")).output.splitlines() == [
        f"{last.sequence - 1} test.tick S\\x1b -> left out",
        "    when is not true",
        f"{last.sequence} test.tick S\\x1b -> POST {receiver.url}",
        '    {"n":2}',
        "Left out in all: 1 event",
    ]
    faulty = await on(live, "destination", "preview", "mes", "--when", "data.n >")
    assert faulty.exit_code and "when: not a valid JSONata" in faulty.output and receiver.heard == []
    assert (await on(live, "destination", "resume", "mes")).output == "Resumed mes\n"
    assert (await eventually(lambda: receiver.heard))[0].json == {"n": 2}
