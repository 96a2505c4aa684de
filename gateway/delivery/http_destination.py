"""The settings and the client of an HTTP destination, with Basic, bearer or OAuth2 login."""

from base64 import b64encode
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote_plus, urlencode, urlsplit

import msgspec

from gateway.base.runtime import Runtime
from gateway.config.settings import DestinationSettings, Secret, check_url
from gateway.delivery.http_client import HttpClient, HttpReply
from gateway.delivery.sender import Unavailable


class HttpSettings(DestinationSettings, frozen=True, kw_only=True):
    """What every destination that speaks HTTP has."""

    username: str = ""
    password: Secret | None = None
    token: Secret | None = None
    token_url: str = ""
    client_id: str = ""
    client_secret: Secret | None = None
    scope: str = ""
    ca_file: Path | None = None
    headers: dict[str, str] = {}  # noqa: RUF012 - msgspec copies it

    def __post_init__(self) -> None:
        super().__post_init__()
        check_url(self.url, "http", "https")
        if urlsplit(self.url).username:
            raise ValueError("url holds credentials; move them to username and password")
        if sum(map(bool, (self.username, self.token, self.token_url))) > 1:
            raise ValueError("username, token and token_url are three ways to log in; keep one")
        if self.password and not self.username:
            raise ValueError("password is set without username; add it")
        if len({bool(each) for each in (self.token_url, self.client_id, self.client_secret)}) > 1:
            raise ValueError("OAuth2 needs token_url, client_id and client_secret; set all three")
        if self.token_url:
            check_url(self.token_url, "http", "https", setting="token_url")
        for name, value in {**self.headers, "token": self.token or ""}.items():
            if not (name.isascii() and name.replace("-", "_").isidentifier() and value.isprintable()):
                raise ValueError(f"{name!r} cannot be sent as a header; use plain text on one line")


class _Grant(msgspec.Struct):
    access_token: str
    expires_in: float = 3600


def basic(username: str, password: str) -> str:
    return "Basic " + b64encode(f"{username}:{password}".encode()).decode()


class TokenSource:
    """Fetches an OAuth2 token, and keeps it for most of its life. `form` holds the grant."""

    def __init__(
        self, client: HttpClient, runtime: Runtime, url: str, login: tuple[str, str], form: Mapping[str, str]
    ) -> None:
        self._client, self._runtime, self._url = client, runtime, url
        self._form = urlencode({key: value for key, value in form.items() if value}).encode()
        self._headers = {
            "Authorization": basic(*map(quote_plus, login)),
            "Content-Type": "application/x-www-form-urlencoded",
        }
        self._token, self._renew_at = "", 0.0

    async def authorization(self, timeout_s: float) -> str:
        if not self._token or self._runtime.monotonic() >= self._renew_at:
            reply = await self._client.post(self._url, self._form, self._headers, timeout_s)
            if reply.status != 200:
                raise Unavailable(f"no token: {reply.summary()}")
            try:
                grant = msgspec.json.decode(reply.body, type=_Grant, strict=False)
            except ValueError as error:
                raise Unavailable(f"no token: {error}") from None
            self._token, self._renew_at = (
                grant.access_token,
                self._runtime.monotonic() + 0.9 * grant.expires_in,
            )
        return "Bearer " + self._token

    def forget(self) -> None:
        self._token = ""


class HttpDestination:
    """A client that sends a destination's credentials and headers with each request."""

    def __init__(self, settings: HttpSettings, runtime: Runtime) -> None:
        self.client = HttpClient(runtime, settings.ca_file)
        self.tokens: TokenSource | None = None
        self._timeout_s = settings.timeout_s
        self._headers = dict(settings.headers)
        if settings.username:
            self._headers["Authorization"] = basic(settings.username, settings.password or "")
        elif settings.token:
            self._headers["Authorization"] = "Bearer " + settings.token
        elif settings.token_url:
            login = (settings.client_id, settings.client_secret or "")
            form = {"grant_type": "client_credentials", "scope": settings.scope}
            self.tokens = TokenSource(self.client, runtime, settings.token_url, login, form)

    async def post(
        self, url: str, body: bytes, headers: Mapping[str, str], timeout_s: float | None = None
    ) -> HttpReply:
        """Return the reply, whatever its status, or raise `Unavailable`. After a 401 the token is renewed."""
        timeout_s = timeout_s or self._timeout_s
        sent = {**self._headers, **headers}
        if self.tokens:
            sent["Authorization"] = await self.tokens.authorization(timeout_s)
        reply = await self.client.post(url, body, sent, timeout_s)
        if reply.status == 401 and self.tokens:
            self.tokens.forget()
        return reply

    async def close(self) -> None:
        await self.client.close()
