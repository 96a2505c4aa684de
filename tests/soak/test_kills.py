import random
import secrets
import time

from tests.soak.forms import patient, report, size
from tests.soak.gauges import assert_unshaken
from tests.soak.line import Line


@patient
def test_kills_under_mixed_load_lose_nothing_and_count_nothing_twice(make_process, mes):
    seed, kills, early = secrets.randbits(32), size(3, 200), 0
    chance = random.Random(seed)
    report(f"seed {seed}")
    process = make_process(mes.settings()).start()
    with Line(process, each=2) as line:
        for _ in range(kills):
            mes.mood = chance.choice(["well", "well", "down", "drops_every_third"])
            line.is_served(1)
            time.sleep(chance.uniform(0, 0.3))
            process.kill()
            if chance.random() < 0.1:
                early += 1
                process.launch()
                time.sleep(chance.uniform(0, 1.5))
                process.kill()
            process.start()
        line.is_served()
    mes.gets_everything(process, line.acknowledged)
    assert process.cli("verify").returncode == 0
    assert_unshaken(process)
    report(
        f"{kills} kills under load and {early} around a start: {line.acknowledged.total():,} records acknowledged, "
        f"{mes.types.total():,} events delivered, {mes.repeats:,} of them again under the same id"
    )
