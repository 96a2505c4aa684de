"""The parameter sets that equipment is given."""

from gateway.app.gateway import Gateway
from gateway.masterdata import equipment_sheets
from gateway.masterdata.changes import ParameterSetChange
from gateway.plant.equipment import parameters
from gateway.plant.equipment.parameters import PARAMETER_SETS, ParameterSet
from gateway.web.call import Call, Response
from gateway.web.openapi import Page, openapi

SETS = "/api/v1/parameter-sets"


def add_routes(gateway: Gateway) -> None:
    route = gateway.api.route

    @route("GET", SETS, reply=Page[ParameterSet], query=("equipment", "limit", "after"))
    def list_sets(call: Call) -> object:
        """The parameter sets by name, or the one that a piece of equipment uses."""
        view, code = gateway.view(), call.query("equipment")
        rows = PARAMETER_SETS.scan(view, after=call.query("after") or None)
        if code:
            rows = filter(None, [parameters.for_equipment(view, code)])
        return call.page(rows, equipment_sheets.show_set, lambda each: each.name)

    @route("GET", SETS + "/<name>", reply=ParameterSet)
    def get_set(call: Call, name: str) -> object:
        """One parameter set."""
        return equipment_sheets.show_set(parameters.require(gateway.view(), name))

    @route("PUT", SETS + "/<name>", body=ParameterSetChange, reply=ParameterSet)
    async def put_set(call: Call, name: str) -> object:
        """Create a parameter set, or change it. Equipment whose values change is told so by its next heartbeat."""
        record = call.json(ParameterSetChange).record(name=name)
        return equipment_sheets.show_set(await gateway.write(equipment_sheets.apply_set, record, call.client))

    @route("DELETE", SETS + "/<name>")
    @openapi(statuses=[204])
    async def delete_set(call: Call, name: str) -> Response:
        """Remove a parameter set. Its equipment is left without one."""
        await gateway.write(parameters.remove, name, call.client)
        return Response(status=204)
