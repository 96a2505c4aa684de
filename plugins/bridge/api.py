"""Registers Bridge routes, and does what they all share: negotiation, searches and `embed`."""

import inspect
from collections.abc import Callable, Collection
from datetime import datetime
from functools import wraps
from typing import Annotated, Any, Literal, TypeVar
from urllib.parse import parse_qs, quote, unquote

from msgspec import Meta, defstruct
from werkzeug.routing import Map, Rule

from gateway.errors import BadInput, NotFound, quoted
from gateway.host import Gateway
from gateway.intake.shapes import Identifier
from gateway.web.access import OPERATORS, Forbidden
from gateway.web.call import Call, Response
from gateway.web.openapi import described
from gateway.web.router import BRIDGE_BASE
from plugins.bridge import hal, negotiation
from plugins.bridge.ask import Ask, Children, Parameters
from plugins.bridge.hal import Link, Resource, Shape, plain_id
from plugins.bridge.paging import LARGEST_PAGE

Handler = TypeVar("Handler", bound=Callable[..., Any])
MOST_SEARCH_VALUES = 1000
_FILE_TYPES = ("application/octet-stream", "multipart/form-data")
_QUERY_TYPES = {
    "limit": Annotated[int, Meta(ge=1, le=LARGEST_PAGE)],
    "offset": Annotated[int, Meta(ge=0, le=2**31 - 1)],
    "paginationDirection": Literal["NEXT", "PREVIOUS"],
    "isInProgress": bool,
    "embed": Annotated[str, Meta(description="The names of links to follow, separated by commas.")],
    **dict.fromkeys(("startDate", "endDate", "paginationTimestamp"), datetime),
}
_SINGLE = ("limit", "offset", "embed", "startDate", "endDate")


class Api:
    """A handler is `handler(ask, **segments)`, plain or async. It returns a HAL shape, None or a `Response`.

    Paths are relative to the base. A segment whose name ends in `id` arrives as 32 upper-case digits.
    """

    def __init__(self, gateway: Gateway) -> None:
        self.gateway = gateway
        self._readers: dict[str, tuple[Callable[..., Any], Collection[str]]] = {}
        self._children: Children = {}
        self._map = Map()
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
                described(hidden=spelling != path)(serve)
                if body is bytes:
                    described(body_media=_FILE_TYPES)(serve)
                full = (BRIDGE_BASE + spelling).rstrip("/")
                route(method, full, roles=roles, body=body, reply=reply, query=names)(serve)
                if readable:
                    self._map.add(Rule("/" + spelling, endpoint=path))
            self.other_spellings.add(also)
            if readable:
                self._readers[path] = (handler, roles)
                parent, nested, name = path.rpartition(">/")
                if nested and "<" not in name:
                    self._children.setdefault(parent.rpartition("/")[0], []).append((name, roles))
            if search:
                shape = _search_shape(path, names)
                finder = self._server(handler, f"{path}/search", status, reply, shape)
                finder.__doc__ = f"Like GET {path}, with the filters in the body. Each may have many values."
                route("POST", f"{BRIDGE_BASE}{path}/search", roles=roles, scope="read", body=shape, reply=reply)(finder)
            return handler

        return register

    def serves(self, path: str) -> bool:
        """Whether a GET of this path, as it was registered, gives a resource that can be embedded."""
        return path in self._readers

    def _server(self, handler: Callable[..., Any], path: str, status: int, reply: Any, search: Any = None) -> Any:
        is_file = reply is bytes

        @described(statuses=(status,), errors=(400, 404, 406, 415))
        @described(reply_media=_FILE_TYPES[:1] if is_file else (negotiation.JSON, negotiation.HAL))
        @wraps(handler)
        async def serve(call: Call, **segments: str) -> Response:
            media_type = "" if is_file else negotiation.reply_type(call.header("Accept"))
            segments = {name: plain_id(each) if name.endswith("id") else each for name, each in segments.items()}
            own = path
            for name, each in segments.items():
                own = own.replace(f"<{name}>", quote(each, safe=""))
            ask = Ask(self.gateway, call, self._children, own, _query(call))
            if search:
                ask.method, ask.query = "POST", ask.parameters
                ask.parameters = {**_searched(ask, search), **ask.query}
            result = await _outcome(handler(ask, **segments))
            response = result if isinstance(result, Response) else Response(result, status)
            if status == 201 and isinstance(result, Resource):
                response.headers = {"Location": result.links["self"].href}
            if not is_file:
                if call.request.method == b"GET" or search:
                    await self._embed(ask, response.body)
                response.content_type = media_type
                response.headers = {"Content-Language": negotiation.LANGUAGES[ask.language], **response.headers}
            return response

        return serve

    async def _embed(self, ask: Ask, document: object) -> None:
        """Follow the links that `embed` names, of a resource or of each in a collection."""
        names = ask.listed("embed")
        if isinstance(document, hal.Collection):
            resources = [each for members in document.embedded.values() for each in members]
        else:
            resources = [document] if isinstance(document, Resource) else []
        fetched: dict[str, object] = {}
        for resource in resources if names else ():
            for name, link in resource.links.items():
                if name in names and link.embeddable:
                    if link.href not in fetched:
                        fetched[link.href] = await self._follow(ask, link)
                    if fetched[link.href] is not None:
                        resource.embedded[name] = fetched[link.href]
            await self.gateway.runtime.sleep(0)

    async def _follow(self, ask: Ask, link: Link) -> object:
        path, _, query = link.href.removeprefix(ask.base).partition("?")
        rule, segments = self._map.bind("").match("/" + path)
        handler, roles = self._readers[rule]
        if not ask.may(roles):
            raise Forbidden(f"embed: {quoted(path)} needs a client with the role {' or '.join(roles)}")
        dates = {name: ask.values(name) for name in ("startDate", "endDate") if ask.value(name)}
        inner = Ask(self.gateway, ask.call, self._children, path, dates | parse_qs(query))
        try:
            return await _outcome(handler(inner, **{name: unquote(each) for name, each in segments.items()}))
        except NotFound:  # it was deleted meanwhile
            return None


async def _outcome(result: Any) -> Any:
    return await result if inspect.isawaitable(result) else result


def _query(call: Call) -> Parameters:
    arguments: Any = call.request.args
    return {name: call.queries(name) for name in (key.decode(errors="replace") for key in arguments)}


def _search_shape(path: str, names: Collection[str]) -> Any:
    """Filters are lists under their plural, and a client may also write the singular."""
    fields: list[tuple[str, Any, Any]] = []
    aliases = {}
    for name in names:
        if name in _SINGLE or name.startswith(("pagination", "is")):
            fields.append((name, Identifier | list[Identifier] | None if name == "embed" else Identifier | None, None))
        else:
            fields.append((name + "s", list[Identifier] | Identifier | None, None))
            aliases[name] = name + "s"
    title = "".join(part[0].upper() + part[1:] for part in path.split("/")) + "Search"
    return defstruct(title, fields, bases=(Shape,), namespace={"aliases": aliases}, module=__name__)


def _searched(ask: Ask, shape: Any) -> Parameters:
    body, singular = ask.json(shape), {plural: name for name, plural in shape.aliases.items()}
    found = {}
    for name in shape.__struct_fields__:
        if given := getattr(body, name):
            if isinstance(given, list) and len(given) > MOST_SEARCH_VALUES:
                raise BadInput(f"{name}: more than {MOST_SEARCH_VALUES} values; search in parts")
            found[singular.get(name, name)] = given if isinstance(given, list) else [given]
    return found
