import pytest
from pytest_twisted import ensureDeferred
from twisted.internet.defer import CancelledError, Deferred

from gateway.delivery.http_client import HttpClient
from tests.support.live import eventually, runtime


@pytest.mark.parametrize("connected", [False, True])
@ensureDeferred
async def test_a_cancelled_request_is_no_outage(receiver, connected):
    receiver.answer = lambda heard: None
    request = Deferred.fromCoroutine(HttpClient(runtime).post(receiver.url, b"", {}, 30))
    await eventually(lambda: receiver.heard or not connected)
    request.cancel()
    with pytest.raises(CancelledError):
        await request
