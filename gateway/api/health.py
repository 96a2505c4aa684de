"""The health check, and the gateway's status."""

from functools import cache
from importlib.metadata import version
from typing import Any

from gateway.api.sources import show_source
from gateway.app.gateway import Gateway
from gateway.plant.equipment.alarms import ALARMS
from gateway.plant.equipment.equipment import EQUIPMENT
from gateway.web.call import Call
from gateway.web.openapi import openapi
from gateway.web.router import OPEN


@cache
def own_version() -> str:
    return version("mom-gateway")


def show_status(gateway: Gateway) -> dict[str, Any]:
    view, recent_stats, trouble = gateway.view(), gateway.recent_stats, gateway.store.write_error
    history = gateway.history.watch.status()
    return {
        "gateway_id": gateway.settings.gateway_id,
        "version": own_version(),
        "time": gateway.iso(view.now),
        "started": gateway.iso(recent_stats.started),
        "trouble": str(trouble) if trouble else None,
        "sequence": f"{gateway.store.journal.head.sequence:020}",
        "messages_per_s": recent_stats.recent_rate(),
        "connections": {name: gateway.metrics.connections[name] for name in gateway.endpoints},
        "limits_reached": dict(gateway.metrics.limits_reached),
        "equipment": EQUIPMENT.count(view),
        "alarms": ALARMS.count(view),
        "store": recent_stats.store(),
        "history": history | {name: gateway.iso(history[name]) for name in ("oldest", "waiting_since")},
        "sources": [show_source(gateway, name) for name in gateway.sources.names()],
        "destinations": [gateway.destinations.status(name) for name in gateway.destinations.names()],
    }


def add_routes(gateway: Gateway) -> None:
    @gateway.api.route("GET", "/healthz", roles=OPEN)
    @openapi(errors=[503])
    def health(call: Call) -> object:
        """200 while writes are being accepted, and otherwise 503 with the cause."""
        if trouble := gateway.store.write_error:
            raise type(trouble)(str(trouble))
        return {"status": "ok"}

    @gateway.api.route("GET", "/api/v1/status")
    def status(call: Call) -> object:
        """The gateway at a glance: its message rate, its store, its sources and its destinations."""
        return show_status(gateway)
