"""The page and its files. They need no token, and hold no data."""

from collections.abc import Iterator
from functools import cache
from hashlib import blake2b
from importlib.resources import files
from importlib.resources.abc import Traversable

from gateway.plugin import Call, Gateway, NotFound, Response, openapi, quoted
from gateway.web.router import OPEN

_MEDIA = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
# With Trusted Types required and no policy to make them, the browser itself refuses to read text as markup.
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)


def add_routes(gateway: Gateway) -> None:
    @gateway.api.route("GET", "/", roles=OPEN)
    @gateway.api.route("GET", "/console/static/<path:name>", roles=OPEN)
    @openapi(hidden=True)
    def static(call: Call, name: str = "index.html") -> Response:
        """The console's page, or one of its files."""
        if name not in _files():
            raise NotFound(f"the console has no file {quoted(name)}")
        body, tag = _files()[name]
        headers = {"ETag": tag, "Cache-Control": "no-cache", "Content-Security-Policy": _POLICY}
        if call.header("If-None-Match") == tag:
            return Response(status=304, headers=headers)
        return Response(body, content_type=_MEDIA[name.rpartition(".")[2]] + "; charset=utf-8", headers=headers)


@cache
def _files() -> dict[str, tuple[bytes, str]]:
    bodies = _read(files(__package__).joinpath("static"), "")
    return {name: (body, f'"{blake2b(body, digest_size=12).hexdigest()}"') for name, body in bodies}


def _read(folder: Traversable, prefix: str) -> Iterator[tuple[str, bytes]]:
    for each in folder.iterdir():
        if each.is_dir():
            yield from _read(each, f"{prefix}{each.name}/")
        elif each.name.rpartition(".")[2] in _MEDIA:
            yield prefix + each.name, each.read_bytes()
