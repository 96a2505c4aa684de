"""Inspection devices: results, states and alarms over HTTP, after Q/DX D121.084-2022."""

from gateway.plugin import Plugin
from plugins.inspection.events import EVENTS
from plugins.inspection.routes import add_routes
from plugins.inspection.settings import InspectionSettings

plugin = Plugin(
    add_routes, {"inspection": InspectionSettings}, events=EVENTS, simulator="plugins.inspection.simulator:simulate"
)
