"""The OpenAPI document of a listener, made from its routes' types and docstrings.

A route's `query` is a list of names, which are text, or a mapping from each name to its type.
What a route's own arguments cannot say is added with `openapi`.
"""

import inspect
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Generic, TypeVar

from msgspec import UNSET, Meta, Struct, UnsetType

from gateway.web.router import Handler, Route
from gateway.web.schemas import Schemas

T = TypeVar("T")
JSON = "application/json"
_SEGMENT = re.compile(r"<(?:\w+:)?(\w+)>")
_USUAL_QUERIES = {
    "limit": Annotated[int, Meta(ge=1, description="The most items on one page.")],
    "after": Annotated[str, Meta(description="The `next` of the page before.")],
}
_MEANINGS = {
    201: "Created.",
    202: "Accepted.",
    204: "Done; there is no body.",
    400: "A parameter or field is missing or wrong; the message names it.",
    401: "The token or the credentials are missing, wrong or expired.",
    403: "The token lacks the scope, or its client lacks the role.",
    404: "Something that the request names does not exist.",
    406: "None of the types in Accept can be sent.",
    409: "The request was understood and refused; the message has the reason.",
    413: "The body is over the limit.",
    415: "The body's type is not supported.",
    429: "Too many requests; see Retry-After.",
    503: "The store or the equipment is not available. Nothing was changed; try again.",
    504: "The equipment did not answer in time.",
}


class Error(Struct):
    """Why a request failed."""

    message: str
    status: int
    code: str


class Page(Struct, Generic[T]):
    """A list of the operator API. While there is more, `next` holds the `after` that leads to it."""

    items: list[T]
    next: str | UnsetType = UNSET


@dataclass(frozen=True)
class RouteDocs:
    """What a route's description needs beyond its types and docstring."""

    statuses: Collection[int] = ()  # of success; by default 200, or any 2xx for a write that declares no reply
    errors: Collection[int] = ()  # beside those that follow from the method, the parameters and the roles
    replies: Mapping[int, Any] = field(default_factory=dict)  # statuses whose body has a type of its own
    body_media: Collection[str] = (JSON,)  # a body of the type bytes is a file
    reply_media: Collection[str] = (JSON,)
    segments: Mapping[str, Any] = field(default_factory=dict)  # the types of path segments that are not free text
    headers: Mapping[str, Any] = field(default_factory=dict)
    required: Collection[str] = ()  # names in the query or among the headers
    example: Any = None  # of the body
    tag: str = ""
    hidden: bool = False


def openapi(**notes: Any) -> Callable[[Handler], Handler]:
    """Add `RouteDocs` to a handler. It may stand above or below the route's own decorator."""

    def attach(handler: Handler) -> Handler:
        vars(handler)["notes"] = RouteDocs(**vars(_docs(handler)) | notes)
        return handler

    return attach


def document(routes: Iterable[Route], info: Mapping[str, str], token_path: str) -> dict[str, Any]:
    schemas, paths = Schemas(), dict[str, dict[str, Any]]()
    spellings: dict[str, str] = {}  # OpenAPI takes two paths for one if only the names of their segments differ
    shown = [route for route in routes if not _docs(route.handler).hidden]
    for route in shown:
        path = spellings.setdefault(_SEGMENT.sub("<>", route.path), route.path)
        paths.setdefault(_SEGMENT.sub(r"{\1}", path), {})[route.method.lower()] = _operation(route, path, schemas)
    components: dict[str, Any] = {"schemas": schemas.resolve()}
    if any(route.roles for route in shown):
        flow = {"tokenUrl": token_path, "scopes": {"read": "Look at data.", "write": "Change data, and send commands."}}
        components["securitySchemes"] = {"OAuth2": {"type": "oauth2", "flows": {"clientCredentials": flow}}}
    return {"openapi": "3.1.0", "info": dict(info), "paths": paths, "components": components}


def _docs(handler: Callable[..., Any]) -> RouteDocs:
    return getattr(handler, "notes", None) or getattr(inspect.unwrap(handler), "notes", None) or RouteDocs()


def _operation(route: Route, path: str, schemas: Schemas) -> dict[str, Any]:
    notes = _docs(route.handler)
    summary, _, details = (inspect.getdoc(route.handler) or "").partition("\n\n")
    if route.roles:
        details += f"\n\nFor a client with the role {' or '.join(route.roles)}."
    operation = {
        "operationId": "_".join([route.method.lower(), *re.findall(r"[\w.-]+", _SEGMENT.sub(r"by_\1", path))]),
        "summary": " ".join(summary.split()),
        "description": details.strip(),
        "tags": [notes.tag or _tag(path)],
        "parameters": _parameters(route, path, notes, schemas),
        "responses": _responses(route, notes, schemas),
        "security": [{"OAuth2": [route.scope]}] if route.roles else None,
    }
    if route.body is not None:
        example = {} if notes.example is None else {"example": notes.example}
        content = {media: {"schema": schemas.of(route.body)} | example for media in notes.body_media}
        operation["requestBody"] = {"required": not schemas.may_be_empty(route.body), "content": content}
    return {key: value for key, value in operation.items() if value}


def _tag(path: str) -> str:
    """The first segment that tells a group of routes from the others."""
    return next((part for part in path.split("/") if part not in ("", "api", "v1")), "root")


def _parameters(route: Route, path: str, notes: RouteDocs, schemas: Schemas) -> list[dict[str, Any]]:
    text = Annotated[str, Meta(min_length=1)]
    names = zip(_SEGMENT.findall(path), _SEGMENT.findall(route.path), strict=True)
    query = route.query if isinstance(route.query, Mapping) else {n: _USUAL_QUERIES.get(n, str) for n in route.query}
    places = {
        "path": {shown: notes.segments.get(own, text) for shown, own in names},
        "query": query,
        "header": notes.headers,
    }
    return [
        {"name": name, "in": place, "required": place == "path" or name in notes.required, "schema": schemas.of(shape)}
        for place, shapes in places.items()
        for name, shape in shapes.items()
    ]


def _responses(route: Route, notes: RouteDocs, schemas: Schemas) -> dict[str, Any]:
    def response(status: int | str, shape: Any, media: Iterable[str]) -> dict[str, Any]:
        meaning = {"description": _MEANINGS.get(status, "The answer.") if isinstance(status, int) else "Done."}
        bodies = {} if status == 204 else {each: {"schema": schemas.of(shape)} for each in media}
        return meaning | ({"content": bodies} if bodies else {})

    usual: list[int | str] = [200 if route.method == "GET" or route.reply is not None else "2XX"]
    usual += [204] if "2XX" in usual else []  # which has no body, unlike the others
    reply = route.reply if route.reply is not None else Page if "after" in route.query else Any
    found = {str(status): response(status, reply, notes.reply_media) for status in notes.statuses or usual}
    found |= {str(status): response(status, Error, [JSON]) for status in {*_usual_errors(route), *notes.errors}}
    found |= {str(status): response(status, shape, [JSON]) for status, shape in notes.replies.items()}
    return dict(sorted(found.items()))


def _usual_errors(route: Route) -> Iterable[int]:
    writes, names_something = route.method != "GET", "<" in route.path
    if route.roles:
        yield from (401, 403)
    if names_something or route.query or (writes and route.roles):
        yield 400
    if names_something or (writes and route.roles):
        yield 404
    if writes:
        yield 413
    if writes and route.roles and route.scope == "write":
        yield from (409, 503)
