"""What an operator and the settings decide about a queue: `when`, pauses, and which dead letters go."""

import pytest

from gateway.plugin import Rejected, SetupError, Unavailable
from tests.support.common import destination

EVEN = "data.n % 2 = 0"


def outlet(name="mes", **settings):
    return destination(name, "", "outlet", types=["test.*"], **settings)


def emit(txn, numbers):
    for number in numbers:
        txn.emit("test.event", "s", {"n": number})


def numbers(outlet):
    return [event.data["n"] for event in outlet.taken]


def status(rig, name="mes"):
    return rig.api("GET", f"destinations/{name}").json


def drained(rig):
    return rig.until(lambda: not status(rig)["backlog"])


def letters(rig):
    return {each["event"]["data"]["n"]: each for each in rig.items("destinations/mes/dead-letters")}


@pytest.mark.parametrize("batch_size", [1, 7, 1000])
def test_events_that_when_leaves_out_leave_the_backlog_for_good(start, outlets, batch_size):
    rig = start(outlet(when="data.n % 100 < 9", batch_size=batch_size))
    rig.write(emit, range(50, 650))
    drained(rig)
    rig.restart()
    assert status(rig)["backlog"] == 0 and numbers(outlets["mes"]) == [n for n in range(50, 650) if n % 100 < 9]
    assert max(size for _, size in outlets["mes"].attempts) <= batch_size


def test_they_leave_it_while_the_destination_is_down(start, outlets):
    rig = start(outlet(when=EVEN))
    outlets["mes"].fault = lambda events: Unavailable("down")
    rig.write(emit, [1, 3, 4, 5])
    rig.advance(1)
    assert status(rig)["backlog"] == 2


def test_a_partial_delivery_counts_only_the_events_that_were_sent(start, outlets):
    rig, faults = start(outlet(when=EVEN)), [Unavailable("lost", delivered=2)]
    outlets["mes"].fault = lambda events: faults and faults.pop()
    rig.write(emit, range(10))
    drained(rig)
    assert numbers(outlets["mes"]) == [4, 6, 8]


def test_an_event_that_when_fails_on_is_a_dead_letter_until_when_is_mended(start, outlets):
    rig = start(outlet(when=EVEN))
    rig.write(emit, [1, 2, "four", 5, 6])
    drained(rig)
    assert numbers(outlets["mes"]) == [2, 6] and letters(rig)["four"]["reason"].startswith("when: ")
    rig.restart(outlet(when='data.n = "four"'))
    rig.api("POST", "destinations/mes/dead-letters/replay")
    drained(rig)
    assert numbers(outlets["mes"]) == [2, 6, "four"]


def test_a_narrower_when_drops_nothing_that_was_owed(start, outlets):
    rig = start(outlet())
    rig.api("POST", "destinations/mes/pause")
    rig.write(emit, [1, 2])
    rig.restart(outlet(when=EVEN))
    rig.write(emit, [3, 4])
    rig.api("POST", "destinations/mes/resume")
    drained(rig)
    assert numbers(outlets["mes"]) == [1, 2, 4]


def test_a_faulty_when_is_named_at_the_start(start):
    with pytest.raises(SetupError, match='destination "mes": when: not a valid JSONata'):
        start(outlet(when="data.n = = 1"))


def test_a_pause_outlasts_a_restart_and_a_new_name(start, outlets):
    rig = start(outlet())
    assert rig.api("POST", "destinations/mes/pause").json == {"paused": True}
    rig.write(emit, [1])
    for settings in (outlet(), outlet("new", renamed_from="mes"), outlet("new")):
        rig.restart(settings)
        rig.advance(30)
    assert (status(rig, "new")["paused"], outlets["mes"].attempts, outlets["new"].attempts) == (True, [], [])
    rig.api("POST", "destinations/new/resume")
    rig.restart()
    assert (status(rig, "new")["paused"], set(numbers(outlets["new"]))) == (False, {1})
    assert [(each["action"], each["by"]) for each in rig.data("destination.managed")] == [
        ("paused", "ops"),
        ("resumed", "ops"),
    ]


def test_a_pause_ends_the_retries(start, outlets):
    rig, mes = start(outlet()), outlets["mes"]
    mes.fault = lambda events: Unavailable("down")
    rig.write(emit, [1])
    rig.api("POST", "destinations/mes/pause")
    tried = len(mes.attempts)
    rig.advance(60)
    assert len(mes.attempts) == tried


def test_only_the_dead_letters_that_were_shown_are_discarded_or_replayed(start, outlets):
    rig = start(outlet())
    outlets["mes"].fault = lambda events: Rejected("no")
    rig.write(emit, [1, 2])
    drained(rig)
    shown = status(rig)
    assert (shown["dead_letters"], shown["last_error"]) == (2, None)
    rig.write(emit, [3, 4])
    drained(rig)
    path = "destinations/mes/dead-letters"
    assert rig.api("POST", path + "/discard", {"through": ""}).status == 400
    assert rig.api("POST", path + "/discard", {"through": shown["last_dead_letter"]}).json == {"discarded": 2}
    outlets["mes"].fault = lambda events: None
    assert (
        rig.api("POST", path + "/replay", {"through": int(letters(rig)[3]["event"]["sequence"])}).json["replayed"] == 1
    )
    assert rig.api("DELETE", path + "?through=0").json == {"discarded": 0} and list(letters(rig)) == [4]


def test_an_exact_refusal_is_not_searched_for(start, outlets):
    rig, mes = start(outlet()), outlets["mes"]
    mes.fault = lambda events: Rejected("no", exact=True) if events[0].data["n"] == 0 else None
    rig.write(emit, range(200))
    rig.until(lambda: letters(rig))
    assert [size for _, size in mes.attempts[:3]] == [200, 1, 1]
