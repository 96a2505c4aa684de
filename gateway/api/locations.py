"""The bays of formation and grading equipment."""

from msgspec import structs

from gateway.app.gateway import Gateway
from gateway.plant.equipment import equipment
from gateway.plant.equipment.locations import LOCATIONS, Location
from gateway.web.call import LARGEST_PAGE, Call


def add_routes(gateway: Gateway) -> None:
    def show(each: Location) -> object:
        return structs.asdict(each) | {"since": gateway.iso(each.since)}

    @gateway.api.route("GET", "/api/v1/equipment/<code>/locations", query=("limit", "after"))
    def list_locations(call: Call, code: str) -> object:
        """The state of each location of a piece of equipment, as last reported."""
        view = gateway.view()
        equipment.require(view, code)
        rows = LOCATIONS.scan(view, code, after=(code, call.query("after")))
        return call.page(rows, show, lambda each: each.location, LARGEST_PAGE)
