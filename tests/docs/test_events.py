import json
import tarfile

import msgspec

from tests.docs.event_reference import MARK, PAGE, catalogues, fields_of, reference
from tests.stored.generate import FIXTURES


def test_the_reference_is_up_to_date():
    assert PAGE.read_text().partition(MARK)[2] == reference(), "run python -m tests.docs.event_reference"


def test_no_type_has_two_classes(rig):
    assert sum(map(len, catalogues().values())) == len(rig.gateway.event_types)


def test_every_released_event_fits_its_class(rig):
    with tarfile.open(FIXTURES / "0.1.0.tar.xz") as fixture:
        (member,) = [each for each in fixture if each.name.endswith("expected.json")]
        events = json.load(fixture.extractfile(member))["events"]
    assert len({event["type"] for event in events}) > 30
    for event in events:
        shape = rig.gateway.event_types[event["type"]]
        assert set(event["data"]) <= fields_of(shape), event["type"]
        msgspec.convert(event["data"] | {"provenance": event["data"]}, shape)
