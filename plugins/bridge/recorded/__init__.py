"""Recorded data: the states, phases and quantities of workplaces and operations, their summaries, and OEE."""

from plugins.bridge.api import Api
from plugins.bridge.recorded import quantities, summaries, timelines


def add_routes(api: Api) -> None:
    for part in (timelines, quantities, summaries):
        part.add_routes(api)
