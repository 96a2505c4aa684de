import random

from gateway.plant.common.index import FOREVER, Index, IndexEntry
from gateway.store.transaction import View
from tests.support.production import DAY

INDEX = Index("test.things")


def test_a_selection_is_what_a_look_at_every_record_would_give(rig):
    chance, model = random.Random(1), {}

    def change(txn):
        for _ in range(400):
            id, start = f"{chance.randrange(90):02}", chance.randrange(500) * DAY
            end = chance.choice([start, start + DAY, start + 70 * DAY, FOREVER])
            if chance.random() < 0.2:
                model.pop(id, None)
                INDEX.delete(txn, id)
            else:
                entry = (
                    model[id][0]
                    if id in model and chance.random() < 0.5
                    else IndexEntry(chance.randrange(20), id, start, end)
                )
                model[id] = entry, {"color": chance.choice("rgb"), "size": chance.choice("SL")}
                INDEX.put(txn, *model[id])

    rig.write(change)
    for _ in range(150):
        wanted = {"color": chance.sample("rgbx", 2), "size": chance.sample("SL", 1)}
        filters = {name: values for name, values in wanted.items() if chance.random() < 0.5}
        start = chance.randrange(500) * DAY
        window = chance.choice([(), (start, start + 40 * DAY), (start, FOREVER)])
        expected = sorted(
            entry.position
            for entry, facets in model.values()
            if all(facets[name] in filters[name] for name in filters) and (not window or entry.touches(*window))
        )
        selection = INDEX.select(rig.view(), filters, *window)
        assert selection.total() == len(expected)
        assert [entry.position for entry in selection.entries()] == expected[::-1]
        assert [entry.position for entry in selection.entries((9, "5"), False)] == [p for p in expected if p > (9, "5")]


def test_a_page_reads_only_what_it_needs(rig):
    class Counting(View):
        reads = 0

        def walk(self, *args):
            for found in super().walk(*args):
                Counting.reads += 1
                yield found

    def fill(txn):
        for n in range(2000):
            INDEX.put(txn, IndexEntry(n, str(n), n * DAY, n * DAY), {"kind": "common", "rare": "yes" * (n % 500 == 0)})

    rig.write(fill)
    view = Counting(rig.view().snapshot, rig.gateway.settings, rig.store.clock)
    assert INDEX.select(view, {"kind": ["common"]}).total() == 2000
    assert INDEX.select(view, {"kind": ["common"], "rare": ["yes"]}).total() == 4
    assert INDEX.select(view, {"kind": ["common"]}, 100 * DAY, 110 * DAY).total() == 10
    assert Counting.reads < 150
