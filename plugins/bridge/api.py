"""Registers Bridge routes, and does what they all share: negotiation, sdk_forms, searches and `embed`."""

from collections.abc import Callable, Collection
from datetime import datetime
from functools import wraps
from typing import Annotated, Any, Literal, TypeVar
from urllib.parse import quote

from msgspec import Meta

from gateway.plugin import Call, Gateway, Response, openapi
from gateway.web.access import OPERATORS
from plugins.bridge import negotiation, sdk_forms, searches
from plugins.bridge.embedding import Readers, outcome
from plugins.bridge.hal import Link, Resource, plain_id
from plugins.bridge.paging import LARGEST_PAGE
from plugins.bridge.request import BridgeRequest, Parameters, RecentCounts
from plugins.bridge.settings import BRIDGE_BASE

Handler = TypeVar("Handler", bound=Callable[..., Any])
_FILE_TYPES = ("application/octet-stream", "multipart/form-data")
_QUERY_TYPES = {
    "limit": Annotated[int, Meta(ge=1, le=LARGEST_PAGE)],
    "offset": Annotated[int, Meta(ge=0, le=2**31 - 1)],
    "paginationDirection": Literal["NEXT", "PREVIOUS"],
    **dict.fromkeys(("isInProgress", "isDispatched", "isPlannable", "isWorkingShift"), bool),
    "embed": Annotated[str, Meta(description="The names of links to follow, separated by commas.")],
    **dict.fromkeys(("startDate", "endDate", "paginationTimestamp", *searches.ORDER_DATES), datetime),
}


class Api:
    """A handler is `handler(ask, **segments)`, plain or async. It returns a HAL shape, None or a `Response`.

    Paths are relative to the base. A segment whose name ends in `id` arrives as 32 upper-case digits.
    """

    def __init__(self, gateway: Gateway) -> None:
        self.gateway = gateway
        self.readers = Readers()
        self._recent_counts: RecentCounts = {}
        self.other_spellings: set[str] = set()

    def route(
        self,
        method: str,
        path: str,
        *,
        roles: Collection[str] = OPERATORS,
        body: Any = None,
        reply: Any = None,
        query: Collection[str] = (),
        status: int = 200,
        search: bool = False,
        also: str = "",
    ) -> Callable[[Handler], Handler]:
        """With `search`, a collection also answers `POST <path>/search`, with its filters in the body.

        `status` is that of success, and `also` another spelling of the path. A `reply` of `bytes` is a file,
        which is sent whatever the client says that it accepts.
        """

        def register(handler: Handler) -> Handler:
            route, readable = self.gateway.api.route, method == "GET" and reply is not bytes
            names = {name: _QUERY_TYPES.get(name, str) for name in ((*query, "embed") if readable else query)}
            for spelling in (path, also) if also else (path,):
                serve = self._server(handler, spelling, status, reply)
                openapi(hidden=spelling != path)(serve)
                if body is bytes:
                    openapi(body_media=_FILE_TYPES)(serve)
                full = (BRIDGE_BASE + spelling).rstrip("/")
                route(method, full, roles=roles, body=body, reply=reply, query=names)(serve)
                if readable:
                    self.readers.add(spelling, handler, roles, linked=spelling == path)
            self.other_spellings.add(also)
            if search:
                shape = searches.shape_of(path, names)
                finder = self._server(handler, f"{path}/search", status, reply, shape)
                finder.__doc__ = f"Like GET {path}, with the filters in the body. Each may have many values."
                route("POST", f"{BRIDGE_BASE}{path}/search", roles=roles, scope="read", body=shape, reply=reply)(finder)
            return handler

        return register

    def _server(self, handler: Callable[..., Any], path: str, status: int, reply: Any, search: Any = None) -> Any:
        is_file = reply is bytes

        @openapi(
            tag="Bridge: " + (path.partition("/")[0] or "entry point"), statuses=(status,), errors=(400, 404, 406, 415)
        )
        @openapi(reply_media=_FILE_TYPES[:1] if is_file else (negotiation.JSON, negotiation.HAL))
        @wraps(handler)
        async def serve(call: Call, **segments: str) -> Response:
            media_type = "" if is_file else negotiation.reply_type(call.header("Accept"))
            segments = {name: plain_id(each) if name.endswith("id") else each for name, each in segments.items()}
            own = path
            for name, each in segments.items():
                own = own.replace(f"<{name}>", quote(each, safe=""))
            request = BridgeRequest(self.gateway, call, self.readers.children, own, _query(call), self._recent_counts)
            if search:
                request.method, request.query = "POST", request.parameters
                request.parameters = {**searches.parameters(request, search), **request.query}
            result = await outcome(handler(request, **segments))
            response = result if isinstance(result, Response) else Response(result, status)
            if status == 201 and isinstance(result, Resource) and isinstance(own_link := result.links["self"], Link):
                response.headers = {"Location": own_link.href}
            if not is_file:
                if call.request.method == b"GET" or search:
                    await self.readers.embed(request, response.body)
                if request.sdk_forms and response.body is not None:
                    response.body = sdk_forms.reply(response.body)
                response.content_type = media_type
                response.headers = {"Content-Language": negotiation.LANGUAGES[request.language], **response.headers}
            return response

        return serve


def _query(call: Call) -> Parameters:
    arguments: Any = call.request.args
    return {name: call.queries(name) for name in (key.decode(errors="replace") for key in arguments)}
