"""Clients, their tokens, and what a token admits to.

A token carries its own grant under a signature, so issuing one stores nothing and a restart loses none.
The client's secret is part of the signing key: changing it, or removing the client, ends its tokens.
"""

import hmac
from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Collection, Iterable
from typing import NamedTuple

import msgspec
from twisted.web.server import Request

from gateway.base.clock import Clock
from gateway.base.errors import Refusal
from gateway.base.metrics import Metrics
from gateway.base.runtime import Runtime
from gateway.config.settings import Access, Client

TOKEN_PATH = "/api/v1/token"
OPERATORS = ("ADMIN", "OPERATOR")
_SIGNATURE_BYTES = 24
_MOST_AHEAD_S = 60
_MOST_TRACKED_FAILURES = 10_000


class Unauthorized(Refusal):
    """The token or the credentials are missing, wrong or expired."""

    status = 401
    code = "unauthorized"
    headers = {"WWW-Authenticate": 'Bearer realm="mom-gateway"'}  # noqa: RUF012


class Forbidden(Refusal):
    """The token lacks the scope, or its client lacks the role."""

    status = 403
    code = "forbidden"


class TooManyLogins(Refusal):
    """The rate limit on failed logins was reached."""

    status = 429
    code = "too_many_logins"
    headers = {"Retry-After": "60"}  # noqa: RUF012


class Grant(NamedTuple):
    """What a valid token allows."""

    client: str
    scopes: Collection[str]
    roles: Collection[str]
    expires: float  # on the wall clock as it is now


class _Claims(msgspec.Struct, array_like=True):
    client: str
    scopes: list[str]
    expires: float
    purpose: str
    issued: float | None = None  # a stamp; the tokens of 0.1.0 have none


_decode_claims = msgspec.msgpack.Decoder(_Claims).decode


class Authenticator:
    """Checks credentials, and issues and verifies tokens."""

    def __init__(self, settings: Access, runtime: Runtime, clock: Clock, metrics: Metrics) -> None:
        self.token_path = TOKEN_PATH  # the one that errors and the OpenAPI document name
        self.lifetime_s = settings.token_lifetime_s
        self._settings, self._runtime, self._metrics = settings, runtime, metrics
        self._clock = clock
        self._clients: dict[str, Client] = {}
        self._key = b""
        self._failures: dict[tuple[str, str], tuple[float, int]] = {}  # since when, and how many

    def configure(self, clients: Iterable[Client], key: bytes) -> None:
        self._clients, self._key = {client.id: client for client in clients}, key

    def log_in(self, candidates: Iterable[tuple[str, str]], host: str) -> Client:
        """Return the client that one of the readings of an id and a secret belongs to."""
        readings, now = list(candidates), self._runtime.monotonic()
        known = next((name for name, _ in readings if name in self._clients), "")
        since, count = self._failures.get((host, known), (now, 0))
        if now - since >= 60:
            since, count = now, 0
        if count >= self._settings.failed_logins_per_minute:
            self._metrics.limits_reached["access.failed_logins_per_minute"] += 1
            raise TooManyLogins("too many failed logins (access.failed_logins_per_minute); wait a minute")
        for name, secret in readings:
            client = self._clients.get(name)
            if client and hmac.compare_digest(client.secret.encode(), secret.encode()):
                return client
        if len(self._failures) >= _MOST_TRACKED_FAILURES:
            del self._failures[next(iter(self._failures))]
        self._failures[host, known] = (since, count + 1)
        raise Unauthorized("the client id or secret is wrong")

    def issue(self, client: Client, scopes: Collection[str], purpose: str = "access", lifetimes: int = 1) -> str:
        expires = self._clock.read() + self.lifetime_s * lifetimes
        claims = msgspec.msgpack.encode(_Claims(client.id, list(scopes), expires, purpose, self._clock.stamp()))
        return urlsafe_b64encode(self._sign(client, claims) + claims).decode().rstrip("=")

    def read(self, token: str, purpose: str = "access") -> Grant:
        try:
            raw = urlsafe_b64decode(token + "==")
            signature, claims = raw[:_SIGNATURE_BYTES], raw[_SIGNATURE_BYTES:]
            said = _decode_claims(claims)
            client = self._clients[said.client]
        except (ValueError, KeyError):
            raise Unauthorized("the token is not valid; take a new one") from None
        if not hmac.compare_digest(signature, self._sign(client, claims)) or said.purpose != purpose:
            raise Unauthorized("the token is not valid; take a new one")
        now, shift_s = self._clock.read(), self._clock.corrected(said.issued) - said.issued if said.issued else 0
        is_from_future = said.issued is not None and said.issued + shift_s > now + _MOST_AHEAD_S
        if is_from_future or now >= (expires := said.expires + shift_s):
            raise Unauthorized("the token has expired; take a new one")
        return Grant(client.id, [scope for scope in said.scopes if scope in client.scopes], client.roles, expires)

    def admit(self, request: Request, scope: str, roles: Collection[str]) -> Grant:
        grant = self._grant(request)
        if scope not in grant.scopes:
            raise Forbidden(f"this needs a token with the scope {scope}")
        if not any(role in grant.roles for role in roles):
            raise Forbidden(f"this needs a client with the role {' or '.join(roles)}")
        return grant

    def knows(self, request: Request) -> bool:
        try:
            self._grant(request)
        except Unauthorized:
            return False
        return True

    def _grant(self, request: Request) -> Grant:
        scheme, _, token = (request.getHeader(b"authorization") or b"").decode("latin-1").partition(" ")
        if scheme.lower() != "bearer" or not token.strip():
            raise Unauthorized(f"this needs a bearer token from POST {self.token_path}")
        return self.read(token.strip())

    def _sign(self, client: Client, claims: bytes) -> bytes:
        return hmac.digest(self._key + client.secret.encode(), claims, "sha256")[:_SIGNATURE_BYTES]
