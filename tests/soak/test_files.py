"""The store's file under a running line: writes that fail, a backup, and a file that was cut short.

system_tests/test_disk.py has the syncs that hang or fail, and the filesystem that fills.
"""

import os
import resource

from tests.soak.forms import patient, report, size
from tests.soak.gauges import assert_unshaken, healthy, store_file
from tests.soak.line import Line
from tests.soak.mes import Mes
from tests.support.process import wait_until


@patient
def test_writes_that_the_kernel_refuses_are_refused_to_the_devices(make_process, mes):
    process, unlimited = make_process(mes.settings()).start(), resource.RLIM_INFINITY
    with Line(process) as line:
        for _ in range(size(1, 20)):
            line.is_served()
            resource.prlimit(process.child.pid, resource.RLIMIT_FSIZE, (8192, unlimited))
            line.is_refused("cannot write to its disk")
            assert not healthy(process)
            resource.prlimit(process.child.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
        line.is_served()
    mes.gets_everything(process, line.acknowledged)
    assert_unshaken(process)


@patient
def test_a_backup_taken_under_load_replaces_a_store_that_was_cut_short(make_process, mes):
    process, mes.mood = make_process(mes.settings()).start(), "down"
    with Line(process, each=2, pause_s=size(0.005, 0)) as line:
        for _ in range(size(1, 20)):
            line.is_served(size(20, 250))
        saved = line.acknowledged
        assert process.cli("backup", "saved.mdb").returncode == 0
        line.is_served()
    mes.gets_everything(process, line.acknowledged)
    process.kill()

    whole, cuts = store_file(process).stat().st_size, size([0.3], [0.7, 0.5, 0.3, 0.1, 0.01, 0.0001, 0])
    for share in cuts:
        os.truncate(store_file(process), int(whole * share))
        before, said = store_file(process).read_bytes(), len(process.output)
        assert process.launch().child.wait(120) == 1
        assert "is damaged" in process.output[said:] and "mom-gateway restore" in process.output[said:]
        assert store_file(process).read_bytes() == before

    assert process.cli("restore", "saved.mdb").returncode == 0
    with Mes() as fresh:
        process.configure(fresh.settings() + mes.settings("witness", start="oldest"))
        fresh.gets_everything(process.start(), saved)
        wait_until(lambda: mes.repeats >= saved.total())
    assert not mes.faults, "a sequence was used for another event after the restore"
    report(f"a backup with {saved.total():,} records, restored after {len(cuts)} cuts of the store")
    assert_unshaken(process)
