import pytest

from gateway.base.errors import BadInput
from gateway.intake.json_reader import JsonReader

read = JsonReader("gb18030", 64).read


@pytest.mark.parametrize(
    ("raw", "repair"),
    [
        (b'{"a": [{"b": 1}\n{"b": 2}]}', "missing comma"),
        (b'{"a": [{"b": 1}, {"b": 2}]\n]}', "surplus bracket"),
        (b'{"a": [{"b": 1}]}\n{"b": 2}]}', "list closed too early"),
    ],
)
def test_slips_of_structure_with_one_reading_are_mended(raw, repair):
    assert read(raw) == ({"a": [{"b": 1}, {"b": 2}]}, [repair])


@pytest.mark.parametrize("raw", [b'{"a": [1]}\n{"a": [2]}', b'{"a": 1 "b": 2}', b'{"a": [{"b": 1]}', b'{"a"\n"b"}'])
def test_others_stay_unreadable(raw):
    with pytest.raises(BadInput):
        read(raw)
