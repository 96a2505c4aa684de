"""The ERP hears of each piece once, through a restore and through edits of the settings."""

import pytest

from gateway.history.backup import restore
from gateway.service.reload import Reloader
from gateway.store import backup
from tests.support.common import destination
from tests.support.erp import accepted, gist, message, order, route_of
from tests.support.production import MINUTE, Floor


def settings(name="erp", **more):
    return destination(name, "http://127.0.0.1:9/", kind="erp", **more)


def booked(erp):
    """What an ERP makes of its messages if it ignores an identifier that it knows."""
    first = {}
    for each in map(message, erp.heard):
        first.setdefault(each.findtext("MessageIdentifier"), each)
    return list(first.values())


@pytest.mark.parametrize("serialization", ["operation", "workplace"])
def test_a_restore_hides_no_new_piece_and_repeats_no_time_or_serial_number(make_rig, erp, tmp_path, serialization):
    rig = make_rig(settings(messages=["quantities", "durations"], serialization=serialization))
    accepted(rig, order())
    floor, id = Floor(rig), route_of(rig)[0].id
    floor.state("AOI", "Running")
    floor.result("A")
    floor.later(MINUTE)
    floor.result("B")
    rig.kill()
    backup.back_up(rig.folder / "var", tmp_path / "saved")
    rig.start()
    floor.state("AOI", "Running")
    floor.result("C")
    floor.later(MINUTE)
    floor.move(id, "COMPLETED")
    rig.kill()
    restore(rig.settings(), tmp_path / "saved")
    rig.start()
    floor.state("AOI", "Running")
    floor.results("DEFG")
    floor.later(3 * MINUTE)
    floor.move(id, "COMPLETED")
    rig.advance(1)
    assert [gist(each).rpartition(" ")[0] for each in booked(erp)] == [
        *("YIELD 3", "MACHINE_PRODUCTION PT0H2M0S"),
        *("YIELD 4", "MACHINE_PRODUCTION PT0H3M0S"),
    ]
    serials = [int(each.findtext("SerialNumber")) for each in booked(erp)]
    assert serials == sorted(set(serials))


def reload(rig, toml):
    rig.toml = toml
    assert not rig.wait(Reloader(rig.gateway, rig.settings, rig.service.configure).reload()).fault


def restart(rig, toml):
    rig.advance(0)
    rig.restart(toml)


@pytest.mark.parametrize("edit", [reload, restart])
@pytest.mark.parametrize(
    ("slip", "correction"),
    [
        ("", settings()),
        ("", settings("new", renamed_from="erp")),
        (settings("new"), settings("new", renamed_from="erp")),
    ],
    ids=["left out", "left out and renamed", "renamed_from comes late"],
)
def test_a_slip_in_the_settings_loses_no_piece_and_doubles_none(make_rig, erp, edit, slip, correction):
    rig = make_rig(settings())
    accepted(rig, order())
    floor = Floor(rig)
    floor.result("A")
    edit(rig, slip)
    floor.results("BC")
    edit(rig, correction)
    floor.results("DEFG")
    floor.move(route_of(rig)[0].id, "INTERRUPTED")
    rig.advance(1)
    assert sum(float(each.findtext(".//RelativeQuantity/Quantity") or 0) for each in booked(erp)) == 7
