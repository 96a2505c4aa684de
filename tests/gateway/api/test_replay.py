import pytest

from gateway.plugin import DestinationKind, DestinationSettings, Plugin, Sender, Unwell
from tests.support.common import destination


class Collector(Sender):
    def __init__(self):
        self.events, self.down = [], False

    async def send(self, events):
        if self.down:
            raise Unwell("down")
        self.events += events


@pytest.fixture
def mes():
    return Collector()


@pytest.fixture
def rig(make_rig, mes):
    plugin = Plugin(destinations={"test": DestinationKind(DestinationSettings, lambda *_: mes)})
    toml = "[store]\nmax_size_mb = 8" + destination("mes", "test:", "test", types=["made.*"])
    return make_rig(toml, extra_plugins=[plugin])


def make(rig, *numbers, kind="made.cell"):
    rig.write(lambda txn: [txn.emit(kind, "", {"n": number}) for number in numbers])


def replay(rig, **body):
    return rig.api("POST", "destinations/mes/replay", body)


def test_a_range_is_sent_again_under_the_same_ids_even_if_the_clock_was_stepped(rig, mes):
    start = rig.runtime.wall_offset
    for minute in (0, 1, 5, 2, 3):
        rig.runtime.wall_offset = start + 60 * minute
        make(rig, minute)
        make(rig, minute, kind="unwanted")
    rig.advance(1)
    first, mes.events = mes.events, []
    assert replay(rig, since="2026-03-02 08:01", until="2026-03-02T00:03:00Z").json["replayed"] == 2
    rig.advance(1)
    assert [event.id for event in mes.events] == [first[1].id, first[3].id]
    assert rig.data("destination.managed") == [{"destination": "mes", "action": "replayed", "events": 2, "by": "ops"}]


def test_what_is_still_in_the_backlog_is_not_queued_twice_and_types_narrow_the_rest(rig, mes):
    make(rig, 1)
    make(rig, 2, kind="made.tray")
    rig.advance(1)
    mes.down = True
    make(rig, 3)
    assert replay(rig, since="2026-01-01", types=["*.cell"]).json["replayed"] == 1


def test_a_long_replay_goes_at_the_pace_of_the_destination(rig, mes):
    make(rig, *range(1000))
    rig.advance(1)
    mes.events, mes.down = [], True
    answer = replay(rig, since="2026-01-01").json
    assert 0 < answer["replayed"] < 1000
    assert replay(rig, since="2026-01-01", after=answer["next"]).json["next"] == answer["next"]
    mes.down = False
    while "next" in answer:
        rig.advance(11)
        answer = replay(rig, since="2026-01-01", after=answer["next"]).json
    rig.advance(1)
    assert [event.data["n"] for event in mes.events] == list(range(1000))


@pytest.mark.parametrize("body", [{}, {"since": ""}, {"since": "soon"}, {"since": "2026-02-02", "until": "2026-02-01"}])
def test_a_faulty_range_is_refused_by_name(rig, body):
    answer = replay(rig, **body)
    assert (answer.status, "since" in answer.json["message"]) == (400, True)
