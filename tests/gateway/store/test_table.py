import random

from gateway.plugin import Table
from gateway.store.encoding import pack_key

ROWS = Table("test.rows", tuple[str, int], counted=True)
ANYTHING = Table("test.anything", dict)


def test_keys_sort_part_by_part_and_never_collide():
    names = ["", "\0", "\0\0", "\1", "a", "a\0", "a\1", "ab", "電"]
    keys = [(name, number) for name in names for number in (-(2**63), -1, 0, 1, 256, 2**63 - 1)]
    assert sorted(keys, key=pack_key) == keys
    assert len({pack_key("電" * 511 + last) for last in "ab"}) == 2


def test_the_longest_identifiers_fit_in_a_key(rig):
    key = ("😀" * 512, "😀" * 512, "😀" * 512, 7)
    rig.write(ROWS.put, key, ("long", 7))
    assert list(ROWS.scan(rig.view(), key[:2])) == [("long", 7)]


def test_scans_see_every_layer_of_unsaved_writes(rig):
    chance, model = random.Random(1), set()

    def change_and_compare(txn):
        for _ in range(8):
            key = (chance.choice(["a", "ab", "b"]), chance.randrange(12))
            if chance.random() < 0.6:
                ROWS.put(txn, key, key)
                model.add(key)
            else:
                assert ROWS.delete(txn, key) == (key in model)
                model.discard(key)
            mine = sorted(each for each in model if each[0] == "a")
            assert list(ROWS.scan(txn)) == sorted(model)
            assert list(ROWS.scan(txn, "a", after=("a", 5))) == [each for each in mine if each[1] > 5]
            assert list(ROWS.scan(txn, "a", after=("a", 5), reverse=True)) == [e for e in mine[::-1] if e[1] < 5]
            assert ROWS.count(txn) == len(model)

    for _ in range(20):
        rig.disk.hold()
        rig.store.apply(change_and_compare)
        rig.advance(0)
        rig.store.apply(change_and_compare)
        rig.store.apply(change_and_compare)
        rig.disk.release()
        assert list(ROWS.scan(rig.view(), reverse=True)) == sorted(model, reverse=True)


def test_an_integer_beyond_msgpack_keeps_its_digits(rig):
    rig.write(ANYTHING.put, "k", {"serial": [10**30], "small": 1})
    assert ANYTHING.get(rig.view(), "k") == {"serial": [str(10**30)], "small": 1}
