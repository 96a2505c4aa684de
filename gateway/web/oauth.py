"""The OAuth2 token route."""

import re
from base64 import b64decode
from typing import Literal
from urllib.parse import parse_qsl, unquote_plus

from msgspec import Struct

from gateway.base.errors import BadInput, Refusal
from gateway.web.access import Authenticator, Unauthorized
from gateway.web.call import Call, Response
from gateway.web.openapi import openapi
from gateway.web.router import OPEN, Router

_REFRESH_LIFETIMES = 24
_LONGEST_FORM = 16 * 1024


class TokenRequest(Struct):
    """The form of a token request."""

    grant_type: Literal["client_credentials", "refresh_token"]
    client_id: str = ""
    client_secret: str = ""
    scope: str = ""
    refresh_token: str = ""


class Token(Struct):
    """The reply to a token request."""

    access_token: str
    token_type: str
    expires_in: int
    scope: str
    refresh_token: str


class _InvalidScope(BadInput):
    code = "invalid_scope"


class _UnsupportedGrant(BadInput):
    code = "unsupported_grant_type"


def add_token_route(api: Router, authenticator: Authenticator, path: str) -> None:
    """Issue tokens at a path. A plugin may add one that its own clients expect."""

    @api.route("POST", path, roles=OPEN, body=TokenRequest, reply=Token)
    @openapi(errors=(400, 401, 429), body_media=("application/x-www-form-urlencoded",))
    def token(call: Call) -> Response:
        """Take a token with a client's id and secret, given as Basic credentials or as form fields."""
        return grant_token(call, authenticator)


def grant_token(call: Call, authenticator: Authenticator) -> Response:
    """Answer a token request. A refusal has OAuth2's fields beside our own."""
    try:
        return Response(_grant(call, authenticator), headers={"Cache-Control": "no-store"})
    except Refusal as refusal:
        response = Response.refusing(refusal)
        assert isinstance(response.body, dict)
        error = "invalid_client" if isinstance(refusal, Unauthorized) else refusal.code
        response.body |= {"error": error, "error_description": str(refusal)}
        return response


def _grant(call: Call, authenticator: Authenticator) -> Token:
    query = call.request.uri.partition(b"?")[2]
    fields = parse_qsl((query + b"&" + call.body[:_LONGEST_FORM]).decode(errors="replace").strip())
    form = {name.strip(): value for name, value in fields}  # the manual's example has `scope =`
    client = authenticator.log_in(_credentials(call.header("Authorization"), form), call.host)
    allowed = list[str](client.scopes)
    if form.get("grant_type") == "refresh_token":
        earlier = authenticator.read(form.get("refresh_token", ""), "refresh")
        allowed = list(earlier.scopes) if earlier.client == client.id else []
    elif form.get("grant_type") != "client_credentials":
        raise _UnsupportedGrant("grant_type must be client_credentials")
    asked = re.findall(r"[^\s,]+", form.get("scope", "")) or allowed
    scopes = [scope for scope in allowed if scope in asked]
    if not scopes:
        raise _InvalidScope(f"this client may ask for the scopes: {' '.join(allowed) or 'none'}")
    refresh_token = authenticator.issue(client, scopes, "refresh", _REFRESH_LIFETIMES)
    return Token(
        authenticator.issue(client, scopes), "bearer", authenticator.lifetime_s, " ".join(scopes), refresh_token
    )


def _credentials(header: str, form: dict[str, str]) -> list[tuple[str, str]]:
    """OAuth2 wants Basic credentials URL-encoded, and many clients send them plain: try both."""
    if not header.lower().startswith("basic"):
        return [(form.get("client_id", ""), form.get("client_secret", ""))]
    try:
        name, _, secret = b64decode(header[len("basic") :].strip() + "==").decode().partition(":")
    except ValueError:
        return []
    return [(name, secret), (unquote_plus(name), unquote_plus(secret))]
