import pytest

from tests.support.outlet import Outlets


@pytest.fixture
def outlets():
    return Outlets()


@pytest.fixture
def start(make_rig, outlets):
    return lambda toml: make_rig(toml, extra_plugins=[outlets.plugin])
