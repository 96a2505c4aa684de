import pytest

from gateway.plant.equipment import samples
from gateway.plant.equipment.samples import Reading


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [1, 2, 3]),
        ({"reverse": True}, [3, 2, 1]),
        ({"after": (20, 2)}, [2, 3]),
        ({"after": (20, 3), "reverse": True}, [1]),
        ({"after": (10, 1)}, [1, 2, 3]),
        ({"after": (10, 1), "reverse": True}, []),
        ({"after": (40, 5)}, []),
        ({"after": (40, 5), "reverse": True}, [3, 2, 1]),
    ],
)
def test_a_range_is_read_in_either_direction_from_any_place(rig, options, expected):
    for value, time_ms in enumerate((10, 20, 20, 30, 40)):
        rig.write(samples.record, "M", time_ms, {"t": Reading(value), "t2": Reading(-1)}, 10**6)
    assert [each.value for each in samples.read(rig.view(), "M", "t", 20, 40, **options)] == expected
