"""The time in which operations were in SETUP or PROCESSING, of one operation or at one workplace."""

from collections.abc import Iterable

from gateway.plant.common import intervals
from gateway.plant.common.ids import now_ms
from gateway.plant.common.intervals import Interval
from gateway.plant.production import orders, phases, workplace_states
from gateway.plant.production.order_records import Phase
from gateway.plant.production.phases import IN_PROGRESS, PhaseSpan
from gateway.plugin import yielding
from plugins.bridge.request import BridgeRequest


class Occupancy:
    """The phases in a window, up to now. Time in which several operations were in progress counts once."""

    def __init__(self, request: BridgeRequest, spans: Iterable[PhaseSpan], window: Interval) -> None:
        self._request = request
        self._window = (window[0], min(window[1], now_ms(request.view)))
        self._spans = [span for span in spans if span.phase in IN_PROGRESS]

    @classmethod
    def of_operation(cls, request: BridgeRequest, operation_id: str, window: Interval) -> "Occupancy":
        view = request.view
        return cls(request, (phases.dated(view, span) for span in phases.spans_of(view, operation_id)), window)

    @classmethod
    async def of_workplace(cls, request: BridgeRequest, number: str, window: Interval) -> "Occupancy":
        entries = phases.SPAN_INDEX.select(request.view, {"workplace": [number]}, *window).entries()
        spans = []
        async for entry in yielding(request.gateway.runtime, entries):
            if span := phases.SPANS.get(request.view, entry.id):
                spans.append(phases.dated(request.view, span))
        return cls(request, spans, window)

    def stretches(self, among: tuple[Phase, ...] = IN_PROGRESS) -> list[Interval]:
        return intervals.clip((span.interval for span in self._spans if span.phase in among), *self._window)

    def duration_ms(self, among: tuple[Phase, ...] = IN_PROGRESS) -> int:
        return self._request.view.clock.timeline.passed_ms(self.stretches(among))

    async def production_ms(self, workplace: str) -> int:
        """How long a workplace was producing while one of these operations was in PROCESSING."""
        total = 0
        async for each in yielding(self._request.gateway.runtime, self.stretches(("PROCESSING",))):
            total += workplace_states.production_ms(self._request.view, workplace, [each])
        return total

    async def by_material(self) -> dict[str, "Occupancy"]:
        spans: dict[str, list[PhaseSpan]] = {}
        async for span in yielding(self._request.gateway.runtime, self._spans):
            view = self._request.view
            if operation := orders.OPERATIONS.get(view, span.operation_id):
                material = operation.material or orders.require_order(view, operation.order_id).material
                spans.setdefault(material, []).append(span)
        return {material: Occupancy(self._request, each, self._window) for material, each in spans.items()}
