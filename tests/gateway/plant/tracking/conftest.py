import pytest

from tests.support.line import Line


@pytest.fixture
def line(rig):
    return Line(rig)
