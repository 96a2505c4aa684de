"""The way in: the second token route, and the entry point that leads to everything."""

from gateway.web import oauth
from gateway.web.call import Call, Response
from gateway.web.openapi import openapi
from gateway.web.router import BRIDGE_BASE, OPEN
from plugins.bridge import roles
from plugins.bridge.api import Api
from plugins.bridge.hal import Link, Resource, Shape
from plugins.bridge.request import BridgeRequest


class EntryPoint(Shape):
    name: str
    gateway_id: str


def add_routes(api: Api) -> None:
    gateway = api.gateway

    @openapi(errors=(400, 401, 429))
    @gateway.api.route("POST", "/ffauth/oauth2.0/accessToken", roles=OPEN)
    @gateway.api.route(
        "GET", "/ffauth/oauth2.0/accessToken", roles=OPEN, query=("client_id", "client_secret", "grant_type", "scope")
    )
    def access_token(call: Call) -> Response:
        """Take a token with a client's id and secret, given in the query."""
        return oauth.grant_token(call, gateway.authenticator)

    @api.route("GET", "", roles=roles.ANY, reply=Resource[EntryPoint])
    def entry_point(request: BridgeRequest) -> Resource[EntryPoint]:
        """Links to all that this client may use and that needs no id."""
        links: dict[str, Link] = {}
        for route in gateway.api.routes:
            path = route.path.removeprefix(BRIDGE_BASE)
            if path == route.path or path in api.other_spellings or "<" in path or not request.may(route.roles):
                continue
            if route.method == "GET" or path == "events" or path.startswith("erpData/"):
                link = links[_relation(path)] = request.link(path, route.method)
                link.embeddable = path in api.readers
        return request.resource(EntryPoint("mom-gateway", gateway.settings.gateway_id), "", **links)


def _relation(path: str) -> str:
    """`workplaces/shifts` becomes `workplacesShifts`."""
    first, *rest = path.split("/")
    return first + "".join(part[0].upper() + part[1:] for part in rest)
