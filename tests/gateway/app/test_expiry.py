from gateway.plant.common.expiry import TableSweep
from gateway.store.table import Table

TIMES = Table("test.times", tuple[int, float])


def test_a_sweep_deletes_only_what_is_old_over_many_steps(rig):
    def fill(txn):
        for number in range(25):
            TIMES.put(txn, number, (number, txn.now - 86_400 * (3 if number % 2 else 1)))

    rig.write(fill)
    rig.gateway.expiry.add(TableSweep(TIMES, lambda each: each[0], lambda each: each[1]), days=2, every_s=10, most=4)
    rig.advance(5)
    assert TIMES.count(rig.view()) == 25
    rig.advance(6)
    assert [number for number, _ in TIMES.scan(rig.view())] == list(range(0, 25, 2))
