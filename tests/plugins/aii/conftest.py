import pytest
import pytest_twisted

from tests.support.aii import Listener, Reporter


@pytest.fixture
def machine(rig):
    return Reporter(rig)


@pytest_twisted.async_fixture()
async def listener(make_live, receiver):
    return await Listener(make_live(), receiver).connect()
