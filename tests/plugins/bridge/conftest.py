import pytest

from tests.plugins.bridge.support import CLIENTS, Bridge, furnish


@pytest.fixture
def bridge(make_rig):
    return Bridge(make_rig(CLIENTS))


@pytest.fixture
def route(bridge):
    """Furnishes the plant, and gives the two operations of its order."""
    return bridge.rig.write(furnish)
