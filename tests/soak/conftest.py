import pytest

from tests.soak.mes import Mes


@pytest.fixture
def mes():
    with Mes() as server:
        yield server
