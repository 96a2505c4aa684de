import pytest

from tests.support.broker import Cable, NatsServer


@pytest.fixture
def server(tmp_path):
    with NatsServer(tmp_path / "nats") as started:
        yield started.start()


@pytest.fixture
def cable(server):
    with Cable(server.port) as relay:
        yield relay
