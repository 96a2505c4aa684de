import subprocess
import sys

import pytest

from gateway.base.errors import Refusal
from gateway.base.yielding import yielding
from gateway.store.table import Table

NOTES = Table("test.notes", str)
READER = "import lmdb, sys; txn = lmdb.open(sys.argv[1], readonly=True, max_dbs=2).begin(); print(flush=True); input()"


def put_all(txn, keys):
    for key in keys:
        NOTES.put(txn, key, key)


def test_no_kept_view_scan_or_exception_makes_the_file_grow(make_rig):
    rig = make_rig("[store]\nmax_size_mb = 4\n")
    rig.write(put_all, "abc")

    def refuse(txn):
        scan = NOTES.scan(txn)
        raise Refusal(next(scan))

    with pytest.raises(Refusal) as refusal:
        rig.write(refuse)
    view, scan, events = rig.view(), NOTES.scan(rig.view()), rig.store.journal.newest_first()
    next(scan), next(events, None)
    for number in range(300):
        rig.write(NOTES.put, "a", str(number))
    assert (rig.store.environment.folder / "data.mdb").stat().st_size < 200_000
    assert (str(refusal.value), NOTES.get(view, "a"), list(scan)) == ("a", "299", ["b", "c"])


@pytest.mark.parametrize(("reverse", "expected"), [(False, "bdef"), (True, "fedba")])
def test_a_scan_goes_on_after_its_last_key_when_a_commit_comes_between(rig, reverse, expected):
    rig.write(put_all, "bcdf")
    scan = NOTES.scan(rig.view(), reverse=reverse)
    first = next(scan)
    rig.write(put_all, "ae")
    rig.write(NOTES.delete, "c")
    assert first + "".join(scan) == expected


def test_a_long_scan_lets_writes_through_and_misses_no_record(rig):
    keys = [f"{number:05}" for number in range(5000)]
    rig.write(put_all, keys)

    async def read():
        rig.store.write(put_all, ["z"])
        return [each async for each in yielding(rig.runtime, NOTES.scan(rig.view()))]

    assert rig.wait(read()) == [*keys, "z"]


def test_the_metrics_show_for_how_long_another_process_has_held_a_snapshot(rig):
    def age_s():
        lines = rig.api("GET", "/metrics").body.decode().splitlines()
        return next(float(each.split()[1]) for each in lines if each.startswith("mom_gateway_store_oldest_snapshot"))

    rig.advance(5)
    assert age_s() == 0
    command = [sys.executable, "-c", READER, rig.store.environment.folder]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as reader:
        reader.stdout.readline()
        rig.write(put_all, "a")
        rig.advance(10)
        assert 9 <= age_s() <= 10.1
        reader.kill()
    assert age_s() == 0
