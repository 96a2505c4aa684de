"""What a plugin's simulator is given: a running gateway to talk to, as equipment and clients would."""

import json
import secrets
from collections.abc import Callable, Mapping
from itertools import count
from typing import Any

from gateway.base.runtime import Runtime
from gateway.delivery.http_client import HttpClient
from gateway.delivery.http_reply import HttpReply
from gateway.delivery.sender import Unavailable
from gateway.delivery.tokens import TokenSource
from gateway.web.access import TOKEN_PATH

_TIMEOUT_S = 15


class SimulatorContext:
    """A simulator is `async def simulate(context)`. It runs until it is cancelled, and rides out an absent gateway."""

    def __init__(self, runtime: Runtime, addresses: Mapping[str, tuple[str, int]], login: tuple[str, str]) -> None:
        self.runtime = runtime
        self.addresses = dict(addresses)  # a host and a port for each listener, and for receivers to simulate
        self.scale = 1  # multiplies the number of devices
        self.speed = 1.0  # divides every pause
        self.say: Callable[[str], object] = lambda text: None  # tells whoever watches
        self.http = HttpClient(runtime)
        form = {"grant_type": "client_credentials"}
        self._tokens = TokenSource(self.http, runtime, self._url("api") + TOKEN_PATH, login, form)
        self._lot, self._serials = secrets.token_hex(2).upper(), count(1)

    def serial(self) -> str:
        """A new cell's barcode."""
        return f"C{self._lot}{next(self._serials):06}"

    async def pause(self, seconds: float) -> None:
        await self.runtime.sleep(seconds / self.speed)

    async def api(self, method: str, path: str, body: object = None, **headers: str) -> HttpReply:
        """Call the api listener. A path without a leading slash is under /api/v1/."""
        try:
            headers["Authorization"] = await self._tokens.authorization(_TIMEOUT_S)
        except Unavailable as error:
            return HttpReply(0, {}, str(error).encode())
        return await self._call(
            method, self._url("api") + (path if path[0] == "/" else "/api/v1/" + path), body, headers
        )

    async def post(self, path: str, body: object, headers: dict[str, str] | None = None) -> HttpReply:
        """Post to the devices' listener."""
        return await self._call("POST", self._url("devices") + path, body, headers or {})

    def _url(self, listener: str) -> str:
        host, port = self.addresses[listener]
        return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"

    async def _call(self, method: str, url: str, body: Any, headers: dict[str, str]) -> HttpReply:
        """The status is 0 when the gateway cannot be reached."""
        raw = body if isinstance(body, bytes) else b"" if body is None else json.dumps(body).encode()
        try:
            return await self.http.request(method, url, raw, {"Content-Type": "application/json"} | headers, _TIMEOUT_S)
        except Unavailable as error:
            return HttpReply(0, {}, str(error).encode())
