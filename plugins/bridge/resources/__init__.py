"""The resources of the plant model, a module for each."""

from plugins.bridge.api import Api
from plugins.bridge.resources import (
    assembly,
    catalogues,
    devices,
    materials,
    operations,
    orders,
    shifts,
    specifications,
    staff,
    tools,
    workplaces,
)


def add_routes(api: Api) -> None:
    plant = (workplaces, shifts, devices, staff, tools, assembly)
    for part in (*plant, materials, orders, operations, specifications, catalogues):
        part.add_routes(api)
