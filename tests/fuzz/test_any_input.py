import pytest
from hypothesis import given

from tests.fuzz import growth, samples
from tests.fuzz.strategies import damaged, seeded
from tests.fuzz.targets import SEEDS
from tests.support import erp

EXAMPLES = {"erp": 100, "csv": 100, "xlsx": 40, "session": 100, "settings": 150}


@pytest.mark.parametrize("name", SEEDS)
def test_damaged_input_is_read_or_refused(targets, name):
    seeds, target = SEEDS[name](), getattr(targets, name)
    for seed in seeds:
        target(seed)
    seeded(EXAMPLES.get(name, 200))(given(damaged(seeds))(lambda data: target(data)))()


def test_the_samples_are_good_before_they_are_damaged(rig):
    for route, document in samples.erp_documents():
        erp.accepted(rig, document, route)
    wire = rig.cabinet(link=False)
    wire.feed(samples.tpt_streams()[0])
    assert [ack["ack"] for ack in wire.received()] == ["OK"] * 5


def test_input_that_is_made_to_be_slow_comes_to_an_end(targets):
    """In quadratic time this would outlast the suite's timeout. `python -m tests.fuzz growth` has the figures."""
    for size, case in growth.CASES.values():
        case(targets, size)
    assert targets.rig.cabinet().ask("STATUS", channel="CH001", state="Running")["ack"] == "OK"


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("settings", b"a = " + b"1" * 5000),
        ("settings", b"[[client]]\nid = 0x" + b"f" * 5000),
        ("settings", b"[[destination]]\nkind." + b"a." * 1100 + b"a = 1"),
        ("csv", bytes([samples.ENCODINGS.index("utf-7")]) + b"number,last_name\n1,+2AA-"),
        ("erp", b"\0<a\x01><b/></a>"),
        ("erp", b"\0<a\xef\xbf\xbe><b/></a>"),
        ("erp", b"\0" + samples.idoc().replace("<LOIPRO03", '<LOIPRO03 xmlns="relative"').encode()),
        ("erp", b"\0" + erp.order(TargetEndDateTime="9999-12-31T23:59:59-05:00").encode()),
        ("erp", b"\0" + erp.order(TargetEndDateTime="9999-12-31T23:59:59.9999999Z").encode()),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_input_at_the_edge_of_a_library_is_read_or_refused(targets, name, data):
    getattr(targets, name)(data)
