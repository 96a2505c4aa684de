from pytest_twisted import ensureDeferred

from gateway.plant.tracking.cell_store import CELLS
from plugins.nats.records import KNOWN
from plugins.nats.site import Site
from tests.plugins.nats.test_site import alarm_codes, join, settled  # noqa: F401 - join is a fixture
from tests.support.common import HOST
from tests.support.jetstream import stored
from tests.support.live import eventually


def replica(live):
    return next(each for each in live.gateway.services if isinstance(each, Site)).membership().replica


def tables_in(server):
    return sorted(each.subject.split(".")[2] for each in stored(server.url, "KV_MOM_STATE"))


def has(live, serial, **fields):
    def probe():
        cell = CELLS.get(live.gateway.view(), serial)
        return cell and all(getattr(cell, name) == value for name, value in fields.items())

    return eventually(probe)


@ensureDeferred
async def test_idle_cells_leave_the_bucket_and_the_stores_and_are_known_everywhere(server, cable, join):  # noqa: F811
    a, away = join("a"), join("away", f"nats://{HOST}:{cable.port}")
    await a.api("PUT", "cells/X", {"status": "OK"})
    await has(away, "X")
    cable.cut()
    for serial in "XY":
        await a.api("PUT", f"cells/{serial}", {"status": "NG"})
    await settled(a)
    await replica(a).bundle_idle(3600, 1)
    assert tables_in(server) == ["cells", "cells"]
    await replica(a).bundle_idle(0, 1)
    assert tables_in(server) == ["idle"]

    await a.gateway.history.mover.records.sweep(2**60, True, None)
    assert not [each for table in (CELLS, KNOWN) for each in a.gateway.view().walk(*table.key_range)]

    new = join("new")
    cable.mend()
    for live in (new, away):
        await has(live, "X", status="NG")
    await new.api("PUT", "cells/Y", {"bind_code": "B"})
    for live in (a, away):
        await has(live, "Y", status="NG", bind_code="B")
    assert tables_in(server) == ["cells", "idle"] and not any(map(alarm_codes, (a, away, new)))
    assert replica(new).unreadable == 0
