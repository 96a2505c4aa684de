"""The settings and the client of an HTTP destination, with Basic, bearer or OAuth2 login."""

from collections.abc import Mapping
from urllib.parse import urlsplit

from gateway.base.runtime import Runtime
from gateway.config.settings import Secret, check_url
from gateway.delivery.http_agent import ConnectOptions, basic
from gateway.delivery.http_client import HttpClient
from gateway.delivery.http_reply import HttpReply
from gateway.delivery.tls import TlsSettings
from gateway.delivery.tokens import TokenSource


class HttpSettings(TlsSettings, frozen=True, kw_only=True):
    """What every destination that speaks HTTP has."""

    username: str = ""
    password: Secret | None = None
    token: Secret | None = None
    token_url: str = ""
    client_id: str = ""
    client_secret: Secret | None = None
    scope: str = ""
    audience: str = ""
    proxy: Secret | None = None
    headers: dict[str, str] = {}  # noqa: RUF012 - msgspec copies it

    def __post_init__(self) -> None:
        super().__post_init__()
        check_url(self.url, "http", "https")
        self.connect_options().check()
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
        elif self.audience:
            raise ValueError("audience is asked of a token server; set token_url, client_id and client_secret")
        for name, value in {**self.headers, "token": self.token or ""}.items():
            if not (name.isascii() and name.replace("-", "_").isidentifier() and value.isprintable()):
                raise ValueError(f"{name!r} cannot be sent as a header; use plain text on one line")
            if name.lower() in ("content-length", "transfer-encoding"):
                raise ValueError(f"headers: {name} follows from each request; remove it")

    def connect_options(self) -> ConnectOptions:
        return ConnectOptions(self.ca_file, self.cert_file, self.key_file, self.proxy)


class HttpDestination:
    """A client that sends a destination's credentials and headers with each request."""

    def __init__(self, settings: HttpSettings, runtime: Runtime) -> None:
        self.client = HttpClient(runtime, settings.connect_options())
        self.tokens: TokenSource | None = None
        self._timeout_s = settings.timeout_s
        self._headers = {name.lower(): value for name, value in settings.headers.items()}
        if settings.username:
            self._headers["authorization"] = basic(settings.username, settings.password or "")
        elif settings.token:
            self._headers["authorization"] = "Bearer " + settings.token
        elif settings.token_url:
            login = (settings.client_id, settings.client_secret or "")
            form = {"grant_type": "client_credentials", "scope": settings.scope, "audience": settings.audience}
            self.tokens = TokenSource(self.client, runtime, settings.token_url, login, form)

    async def post(
        self, url: str, body: bytes, headers: Mapping[str, str], timeout_s: float | None = None, method: str = "POST"
    ) -> HttpReply:
        """Return the reply, whatever its status, or raise `Unavailable`. After a 401 the token is renewed."""
        timeout_s = timeout_s or self._timeout_s
        sent = self._headers | {name.lower(): value for name, value in headers.items()}
        if "content-type" in self._headers:
            sent["content-type"] = self._headers["content-type"]
        if self.tokens:
            sent["authorization"] = await self.tokens.authorization(timeout_s)
        reply = await self.client.request(method, url, body, sent, timeout_s)
        if self.tokens and _suggests_stale_token(reply):
            self.tokens.forget()
        return reply

    async def close(self) -> None:
        await self.client.close()


def _suggests_stale_token(reply: HttpReply) -> bool:
    """Besides a 401: a redirect to a login, or a 2xx that holds a login page or a 401."""
    if not 200 <= reply.status < 300:
        return reply.status in (302, 303, 401)
    fault = reply.fault()
    return fault is not None and (fault.is_unrelated or fault.status == 401)
