"""The devices' routes. A machine that was given a wrong path reaches no protocol, so it is logged here."""

from typing import Any

from twisted.python.failure import Failure
from werkzeug.exceptions import HTTPException

from gateway.base.metrics import Metrics
from gateway.config.settings import Settings
from gateway.logs.traffic import Traffic
from gateway.web.call import Call
from gateway.web.router import Router

PROTOCOL = "http"


class DeviceRouter(Router):
    """A router without tokens, which writes requests for unknown paths to the traffic log."""

    def __init__(self, settings: Settings, metrics: Metrics, traffic: Traffic) -> None:
        super().__init__(settings, metrics, None)
        self._traffic = traffic

    def _failed(self, request: Any, failure: Failure) -> bytes:
        if isinstance(failure.value, HTTPException) and request.path != b"/favicon.ico":
            peer = self._traffic.peer(PROTOCOL, Call(request, None, self.reader, self._limits).host)
            # Not the body or the query: only a protocol knows where its passwords are.
            peer.record("in", [request.method + b" " + request.path[:500]], "refused: there is no such route")
            self._metrics.messages[PROTOCOL, "refused"] += 1
        return super()._failed(request, failure)
