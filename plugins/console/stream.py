"""Pushes news to open consoles, as one JSON object a line.

Events are not pushed. A console is told which families of events there have been, which the journal's totals
show at no cost to the write path, and it reads again what it has on the screen. So a browser that stops
reading has nothing queued for it but a bounded run of traffic, and it is dropped after a while.
"""

from collections import deque
from typing import Any

import msgspec
from twisted.application.service import Service
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IDelayedCall, IPushProducer
from zope.interface import implementer

from gateway.api.health import show_status
from gateway.base.runtime import cancel
from gateway.logs.daily import one_line
from gateway.logs.search import LONGEST_SHOWN, TrafficFilter, TrafficLine, shortened
from gateway.logs.traffic import Exchange
from gateway.plugin import Call, Gateway, Refusal, Response, openapi
from gateway.web.access import OPERATORS

MOST_VIEWERS, MOST_TRAFFIC, STALLED_S = 100, 100, 60
_MOST_TRAFFIC_BYTES, _LONGEST_NOTE = 2 * LONGEST_SHOWN, 4000
_TICK_S, _TICKS_PER_STATUS = 0.25, 4
_HEADERS = {"Content-Type": "application/x-ndjson", "Cache-Control": "no-store", "X-Accel-Buffering": "no"}


class TooManyViewers(Refusal):
    """Too many consoles are open."""

    status = 503
    code = "too_many_consoles"


@implementer(IPushProducer)
class Viewer:
    """One open console. With `traffic=1` it is also shown what devices say."""

    def __init__(self, gateway: Gateway, call: Call) -> None:
        self.request: Any = call.request
        self.ended: Deferred[Response] = Deferred()
        self.paused_at: float | None = None
        self.topics: set[str] = set()
        self.watches = bool(call.query("traffic"))
        self._gateway = gateway
        self._wanted = TrafficFilter(call.query("device"), bool(call.query("problems")), call.query("contains"))
        self._traffic: deque[tuple[float, Exchange]] = deque()
        self._seen = self._bytes = 0

    def watch(self, exchange: Exchange) -> None:
        wanted = self._wanted
        if (wanted.noted and not exchange.note) or not wanted.is_from(exchange.equipment, exchange.address):
            return
        if len(exchange.payload) > LONGEST_SHOWN:
            exchange = exchange._replace(payload=exchange.payload[:LONGEST_SHOWN] + "…".encode())
        if wanted.contains:
            heading = f"{exchange.protocol} {exchange.address} {exchange.equipment} {exchange.note} "
            if not wanted.is_in(heading.encode(errors="replace") + exchange.payload):
                return
        self._traffic.append((self._gateway.runtime.now(), exchange))
        self._seen += 1
        self._bytes += len(exchange.payload)
        while len(self._traffic) > MOST_TRAFFIC or self._bytes > _MOST_TRAFFIC_BYTES:
            self._bytes -= len(self._traffic.popleft()[1].payload)

    def tell(self, status: bytes) -> None:
        news = [status]
        if self.topics:
            news.append(_line({"type": "changed", "topics": self.topics}))
        if self._traffic:
            items = [self._shown(*each)._asdict() for each in self._traffic]
            news.append(_line({"type": "traffic", "items": items, "skipped": self._seen - len(items)}))
        self.topics, self._seen, self._bytes = set(), 0, 0
        self._traffic.clear()
        if any(news):
            self.request.write(b"".join(news))

    def pauseProducing(self) -> None:
        if self.paused_at is None:
            self.paused_at = self._gateway.runtime.monotonic()

    def resumeProducing(self) -> None:
        self.paused_at = None

    stopProducing = pauseProducing

    def _shown(self, time_s: float, each: Exchange) -> TrafficLine:
        time, payload = self._gateway.iso(time_s) or "", shortened(one_line(each.payload).decode())
        note, name = (one_line(text.encode(errors="replace")).decode() for text in (each.note, each.equipment[:80]))
        return TrafficLine(
            time, each.protocol, each.address, name, each.direction, shortened(note, _LONGEST_NOTE), payload
        )


class Viewers(Service):
    """Its timer runs only while somebody is looking."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway, self._viewers = gateway, set[Viewer]()
        self._totals: dict[str, int] = {}
        self._timer: IDelayedCall | None = None

    def admit(self, call: Call) -> Deferred[Response]:
        gateway = self._gateway
        if len(self._viewers) >= MOST_VIEWERS:
            gateway.metrics.limits_reached["consoles"] += 1
            raise TooManyViewers(f"{MOST_VIEWERS} consoles are open already; close one")
        viewer = Viewer(gateway, call)
        if not self._viewers:
            self._totals = dict(gateway.store.journal.totals)
            self._timer = gateway.runtime.call_later(_TICK_S, self._tick, 1)
        self._viewers.add(viewer)
        if viewer.watches:
            gateway.traffic.watchers.append(viewer.watch)
        for name, value in _HEADERS.items():
            viewer.request.setHeader(name, value)
        viewer.request.registerProducer(viewer, True)
        viewer.request.notifyFinish().addBoth(lambda _: self._forget(viewer))
        viewer.tell(self._status())
        return viewer.ended

    def stopService(self) -> None:
        super().stopService()
        for viewer in list(self._viewers):
            self._end(viewer)

    def _tick(self, number: int) -> None:
        runtime, totals = self._gateway.runtime, dict(self._gateway.store.journal.totals)
        self._timer = runtime.call_later(_TICK_S, self._tick, number + 1)
        topics = {kind.partition(".")[0] for kind, count in totals.items() if self._totals.get(kind) != count}
        self._totals, status = totals, b"" if number % _TICKS_PER_STATUS else self._status()
        for viewer in list(self._viewers):
            viewer.topics |= topics
            if viewer.paused_at is not None:
                if runtime.monotonic() - viewer.paused_at > STALLED_S:
                    self._forget(viewer)
                    viewer.request.transport.abortConnection()
            elif self._is_admitted(viewer):
                viewer.tell(status)
            else:
                self._end(viewer)

    def _is_admitted(self, viewer: Viewer) -> bool:
        """Its token may have expired since it connected, or its client have been removed."""
        try:
            self._gateway.authenticator.admit(viewer.request, "read", OPERATORS)
        except Refusal:
            return False
        return True

    def _status(self) -> bytes:
        gateway = self._gateway
        return _line({"type": "status", "rates": gateway.recent_stats.rates()} | show_status(gateway))

    def _end(self, viewer: Viewer) -> None:
        self._forget(viewer)
        viewer.request.unregisterProducer()
        viewer.ended.callback(Response())

    def _forget(self, viewer: Viewer) -> None:
        if viewer in self._viewers and viewer.watches:
            self._gateway.traffic.watchers.remove(viewer.watch)
        self._viewers.discard(viewer)
        if not self._viewers:
            cancel(self._timer)


def _line(message: object) -> bytes:
    return msgspec.json.encode(message) + b"\n"


def add_routes(gateway: Gateway) -> None:
    viewers = Viewers(gateway)
    gateway.add_service(viewers)

    @gateway.api.route("GET", "/console/stream")
    @openapi(hidden=True)
    def stream(call: Call) -> Deferred[Response]:
        """News for one console, until it leaves or its token ends."""
        return viewers.admit(call)
