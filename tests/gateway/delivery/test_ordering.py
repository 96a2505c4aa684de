import pytest

from gateway.plugin import DestinationKind, DestinationSettings, Plugin, Rejected, Sender
from tests.support.common import destination


class Office(Sender):
    """Takes events such as "a1", the first of series "a"."""

    def __init__(self):
        self.taken, self.refused = [], set()

    def series(self, event):
        return event.subject[0]

    async def send(self, events):
        for count, event in enumerate(events):
            if event.subject in self.refused:
                raise Rejected("no", count)
            self.taken.append(event.subject)


def settings(name="office", **more):
    return destination(name, "none://", kind="office", types=["note"], **more)


@pytest.fixture
def office():
    return Office()


@pytest.fixture
def rig(make_rig, office):
    kind = DestinationKind(DestinationSettings, lambda gateway, settings: office)
    rig = make_rig(settings(), extra_plugins=[Plugin(destinations={"office": kind})])
    office.refused = {"a2"}
    emit(rig, "a1", "a2", "b1", "a3", "b2", "a4")
    return rig


def emit(rig, *subjects):
    rig.write(lambda txn: [txn.emit("note", subject, {}) for subject in subjects])
    rig.advance(5)


def figures(rig, name="office"):
    status = rig.api("GET", "destinations/" + name).json
    return status["dead_letters"], status["held"], status["backlog"]


def manage(rig, action, name="office"):
    assert rig.api("POST", f"destinations/{name}/dead-letters/{action}").status == 200
    rig.advance(5)


def test_a_dead_letter_holds_back_its_own_series_only(rig, office):
    assert office.taken == ["a1", "b1", "b2"]
    assert figures(rig) == (1, 2, 2)
    assert rig.api("GET", "destinations/office").json["oldest_age_s"] >= 5


def test_replay_keeps_the_order_across_a_restart(rig, office):
    rig.restart()
    emit(rig, "a5", "b3")
    office.refused = set()
    manage(rig, "replay")
    emit(rig, "a6")
    assert office.taken == ["a1", "b1", "b2", "b3", "a2", "a3", "a4", "a5", "a6"]
    assert figures(rig) == (0, 0, 0)


def test_a_replay_that_is_refused_again_lets_nothing_pass(rig, office):
    manage(rig, "replay")
    assert office.taken == ["a1", "b1", "b2"]
    assert figures(rig) == (1, 2, 2)


def test_a_released_event_that_is_refused_holds_back_the_rest(rig, office):
    office.refused = {"a3"}
    manage(rig, "replay")
    assert office.taken[3:] == ["a2"]
    assert figures(rig) == (1, 1, 1)


def test_discarding_the_dead_letter_releases_the_series(rig, office):
    manage(rig, "discard")
    assert office.taken[3:] == ["a3", "a4"]
    assert figures(rig) == (0, 0, 0)


def test_a_renamed_destination_inherits_what_is_held(rig, office):
    rig.restart("")
    emit(rig, "a5", "b3")
    rig.restart(settings("successor", renamed_from="office"))
    rig.advance(5)
    assert office.taken[3:] == ["b3"]
    assert figures(rig, "successor") == (1, 3, 3)
    office.refused = set()
    manage(rig, "replay", "successor")
    assert office.taken[4:] == ["a2", "a3", "a4", "a5"]
