"""Long queues: they cost disk, and neither memory nor a slow start."""

import time

from bench.load import Load
from tests.soak.forms import patient, report, size
from tests.soak.gauges import MIB, assert_unshaken, backlog, healthy, heap_mb, store_file
from tests.soak.line import Line
from tests.support.process import wait_until

QUIET = "[traffic_log]\nenabled = false\n"


def timed_start(process):
    began = time.monotonic()
    process.start()
    return time.monotonic() - began


def fill(load, events):
    while load.acknowledged < events:
        load.closed_loop(32, 0.05)


@patient
def test_a_long_queue_leaves_the_heap_flat_and_outlives_a_kill(make_process, mes):
    events, mes.mood = size(40_000, 1_000_000), "down"
    process = make_process(QUIET + mes.settings())
    empty_start_s = timed_start(process)
    with Load("tpt", process.ports["tpt"], 8) as load:
        fill(load, events // 10)
        early_mb = heap_mb(process)
        fill(load, events)
        late_mb, acknowledged = heap_mb(process), load.acknowledged
        process.kill()
    start_s = timed_start(process)
    restarted_mb, queued = heap_mb(process), backlog(process)
    assert queued >= acknowledged
    with Line(process) as line:
        line.is_served()
    mes.gets_everything(process, line.acknowledged, within=size(120, 1200))
    assert mes.types["channel.state"] >= acknowledged and mes.types.total() >= queued
    drained_mb = heap_mb(process)
    report(
        f"{queued:,} events queued in {store_file(process).stat().st_size / MIB:.0f} MiB. Heap: {early_mb:.0f} MiB at "
        f"a tenth, {late_mb:.0f} at the end, {restarted_mb:.0f} after a kill, {drained_mb:.0f} after the drain. "
        f"Start: {empty_start_s:.1f} s empty, {start_s:.1f} s on the queue"
    )
    assert max(late_mb, restarted_mb, drained_mb) < early_mb + 12
    assert_unshaken(process)


def fill_up(process):
    """Send until the gateway refuses."""
    with Load("tpt", process.ports["tpt"], 4) as load:
        try:
            fill(load, 2_000_000)
        except RuntimeError:
            return
    raise AssertionError("the store never filled")


@patient
def test_disk_use_levels_off_over_rounds_of_filling_and_draining(make_process, mes):
    most_mb, sizes, taken = size(4, 8), [], []
    process = make_process(f"{QUIET}[store]\nmax_size_mb = {most_mb}\n{mes.settings()}").start()
    for _ in range(size(3, 20)):
        mes.mood, before = "down", mes.types.total()
        fill_up(process)
        queued = backlog(process)
        mes.gets_everything(process, {})
        wait_until(lambda: healthy(process))
        assert mes.types.total() - before >= queued
        taken.append(queued)
        sizes.append(store_file(process).stat().st_size / MIB)
    report(
        f"{len(sizes)} rounds in a store of {most_mb} MiB, of {min(taken):,} to {max(taken):,} events each. "
        f"The file, in MiB: {' '.join(f'{each:.1f}' for each in sizes)}"
    )
    assert sizes[-1] <= most_mb and min(taken) > 0.7 * max(taken)
    assert "MDB_MAP_FULL" not in process.output
    assert_unshaken(process)
