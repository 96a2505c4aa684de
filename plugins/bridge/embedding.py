"""`embed`: follows links within the process, by calling the handlers that they lead to."""

import inspect
from collections.abc import Callable, Collection, Sequence
from typing import Any
from urllib.parse import parse_qs, unquote

from werkzeug.routing import Map, Rule

from gateway.plugin import BadInput, NotFound, quoted
from gateway.web.access import Forbidden
from plugins.bridge import hal, sdk_forms
from plugins.bridge.hal import Link, Resource
from plugins.bridge.paging import DATES
from plugins.bridge.request import BridgeRequest, Children

MOST_EMBEDDED = 5000


class Readers:
    """The GET routes that answer with HAL."""

    def __init__(self) -> None:
        self.children: Children = {}
        self._handlers: dict[str, tuple[Callable[..., Any], Collection[str]]] = {}
        self._map = Map()

    def __contains__(self, path: str) -> bool:
        return path in self._handlers

    def add(self, path: str, handler: Callable[..., Any], roles: Collection[str], linked: bool) -> None:
        """With `linked`, a path like `workplaces/<id>/devices` becomes a link of every workplace."""
        self._handlers[path] = (handler, roles)
        self._map.add(Rule("/" + path, endpoint=path))
        parent, nested, name = path.rpartition(">/")
        if linked and nested and "<" not in name:
            self.children.setdefault(parent.rpartition("/")[0], []).append((name, roles))

    async def embed(self, request: BridgeRequest, document: object) -> None:
        """Follow the links that `embed` names, of a resource or of each in a collection."""
        names, count = request.listed("embed"), 0
        fetched: dict[tuple[str, str], tuple[object, int]] = {}  # with the number of resources in it

        async def fetch(name: str, link: Link) -> object:
            nonlocal count
            if (name, link.href) not in fetched:
                inner = await self._follow(request, link)
                shown = sdk_forms.embedded(name, inner) if inner and request.sdk_forms else inner
                fetched[name, link.href] = shown, len(_resources(inner))
                await request.gateway.runtime.sleep(0)
            shown, size = fetched[name, link.href]
            if (count := count + size) > MOST_EMBEDDED:
                raise BadInput(f"embed: that is more than {MOST_EMBEDDED} resources; embed less, or lower the limit")
            return shown

        for resource in _resources(document) if names else ():
            for name in filter(resource.links.__contains__, names):
                if isinstance(link := resource.links[name], list):
                    resource.embedded[name] = [await fetch(name, each) for each in link]
                elif link.embeddable and (inner := await fetch(name, link)) is not None:
                    resource.embedded[name] = inner

    async def _follow(self, request: BridgeRequest, link: Link) -> object:
        path, _, query = link.href.removeprefix(request.base).partition("?")
        rule, segments = self._map.bind("").match("/" + path)
        handler, roles = self._handlers[rule]
        if not request.may(roles):
            raise Forbidden(f"embed: {quoted(path)} needs a client with the role {' or '.join(roles)}")
        dates = {name: request.values(name) for name in DATES if request.value(name)}
        inner = BridgeRequest(
            request.gateway, request.call, self.children, path, dates | parse_qs(query), request.recent_counts
        )
        try:
            return await outcome(handler(inner, **{name: unquote(each) for name, each in segments.items()}))
        except NotFound:  # it was deleted meanwhile
            return None


async def outcome(result: Any) -> Any:
    """What a plain or an async handler returned."""
    return await result if inspect.isawaitable(result) else result


def _resources(document: object) -> Sequence[Resource[Any] | hal.Rows[Any]]:
    if isinstance(document, hal.Collection):
        return next(iter(document.embedded.values()))
    return [document] if isinstance(document, Resource | hal.Rows) else []
