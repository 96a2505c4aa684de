"""A receiver that misbehaves costs no event, no descriptor and no memory, and holds up nobody else."""

from tests.soak.forms import patient, report, size
from tests.soak.gauges import assert_unshaken, backlog, descriptors, heap_mb
from tests.soak.line import Line
from tests.soak.mes import Mes
from tests.support.process import wait_until

MOODS = (
    "hangs",
    "trickles_its_head",
    "trickles_its_body",
    "never_ends_its_body",
    "cuts_its_body_short",
    "closes_in_mid_answer",
    "drops_the_connection",
    "fails_inside_a_200",
)


@patient
def test_no_mood_of_a_receiver_is_taken_for_a_delivery(make_process, mes):
    with Mes() as other:
        settings = mes.settings(timeout_s=size(0.5, 2), on_reject="block") + other.settings("other")
        process = make_process(settings).start()
        with Line(process, pause_s=0.05) as line:
            line.is_served()
            open_files, first_mb = descriptors(process), heap_mb(process)
            for mood in MOODS * size(1, 3):
                mes.mood, tries, elsewhere = mood, mes.requests[mood] + size(1, 4), other.types.total()
                wait_until(lambda mood=mood, tries=tries: mes.requests[mood] >= tries)
                line.is_served()
                wait_until(lambda elsewhere=elsewhere: other.types.total() > elsewhere)
                mes.mood, taken = "well", mes.types.total()
                wait_until(lambda taken=taken: mes.types.total() > taken)
            wait_until(lambda: descriptors(process) <= open_files + 2)
            last_mb = heap_mb(process)
        mes.gets_everything(process, line.acknowledged)
    assert mes.types == other.types
    report(
        f"{sum(mes.requests[mood] for mood in MOODS)} bad answers in {len(MOODS)} ways, {mes.types.total():,} events "
        f"delivered. Heap: {first_mb:.0f} MiB before, {last_mb:.0f} after"
    )
    assert last_mb < first_mb + 40
    assert_unshaken(process)


@patient
def test_a_drain_survives_dropped_connections_and_a_refusal_becomes_a_dead_letter(make_process, mes):
    process, mes.mood = make_process(mes.settings(batch_size=size(20, 200))).start(), "fails_inside_a_200"
    with Line(process, pause_s=0) as line:
        line.is_served(size(20, 2000))
    (letter, *_) = wait_until(lambda: process.items("destinations/mes/dead-letters"))
    assert '"success":false' in letter["reason"]
    mes.mood = "drops_every_third"
    wait_until(lambda: not backlog(process), 600)
    assert mes.in_order and mes.repeats
    process.api("POST", "destinations/mes/dead-letters/replay")
    wait_until(lambda: not backlog(process))
    mes.has(line.acknowledged)
    assert mes.types.total() == int(process.api("GET", "status").json["sequence"])
    report(f"{mes.types.total():,} events drained over {mes.requests['drops_every_third'] // 3} dropped connections")
    assert_unshaken(process)
