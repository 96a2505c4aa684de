import pytest

from gateway.delivery.http_destination import HttpDestination
from gateway.delivery.http_reply import HttpReply


class Erp:
    """Stands at the other end of a rig's uploads. `answer(body)` gives the status."""

    def __init__(self):
        self.heard, self.answer = [], lambda body: 200


@pytest.fixture
def erp(monkeypatch):
    """A rig has no sockets. test_modes.py has the real ones."""
    erp = Erp()

    async def post(self, url, body, headers, timeout_s=None):
        erp.heard.append(body)
        return HttpReply(erp.answer(body), {}, b"")

    monkeypatch.setattr(HttpDestination, "post", post)
    return erp
