"""The Bridge API's base paths, its token routes, and the entry point that links to everything."""

from gateway.plugin import Call, Response, openapi
from gateway.web import oauth
from gateway.web.router import OPEN
from plugins.bridge import roles
from plugins.bridge.api import Api
from plugins.bridge.hal import Link, Resource, Shape
from plugins.bridge.request import BridgeRequest
from plugins.bridge.settings import BRIDGE_BASE

_TOKEN_PATH = "/ffwebservices/oauth/token"


class EntryPoint(Shape):
    """The gateway's name and id."""

    name: str
    gateway_id: str
    title: str = "mom-gateway Bridge API"
    version: str = "v3"
    license: None = None


def add_routes(api: Api) -> None:
    gateway = api.gateway
    gateway.api.add_alias("/+ffwebservices?/+", "/ffwebservices/")
    gateway.api.add_alias("/ffwebservices/api/+v[123](?:/+|$)", BRIDGE_BASE)
    gateway.api.add_alias(r"/ffwebservices/docs/index\.html$", "/docs")
    gateway.api.description += " Bridge routes are also served under v1 and v2, and under `/ffwebservice/`."
    oauth.add_token_route(gateway.api, gateway.authenticator, _TOKEN_PATH)
    gateway.authenticator.token_path = _TOKEN_PATH  # the one that FORCE's clients know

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
        return request.resource(EntryPoint("mom-gateway", gateway.id), "", **links)


def _relation(path: str) -> str:
    """`workplaces/shifts` becomes `workplacesShifts`."""
    first, *rest = path.split("/")
    return first + "".join(part[0].upper() + part[1:] for part in rest)
