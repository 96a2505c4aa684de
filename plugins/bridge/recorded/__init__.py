"""Recorded data: the states, phases and quantities of workplaces and operations, their summaries, and OEE."""

from plugins.bridge.api import Api
from plugins.bridge.recorded import efficiency, quantities, quantity_summaries, state_summaries, timelines


def add_routes(api: Api) -> None:
    for part in (timelines, quantities, state_summaries, quantity_summaries, efficiency):
        part.add_routes(api)
