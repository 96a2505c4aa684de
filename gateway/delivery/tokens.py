"""OAuth2 tokens, from servers that read the standard in different ways."""

import math
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote_plus, urlencode

from gateway.base.runtime import Runtime
from gateway.delivery.http_agent import basic
from gateway.delivery.http_client import HttpClient
from gateway.delivery.http_reply import HttpReply
from gateway.delivery.sender import Unavailable
from gateway.intake.coerce import normalize_key

_USUAL_LIFETIME_S = 3600
_HEADERS = {"Content-Type": "application/x-www-form-urlencoded", "Accept": "application/json"}


class TokenSource:
    """Fetches an OAuth2 token, and keeps it for most of its life. `form` holds the grant.

    RFC 6749 has the client's login form-encoded inside Basic. Some servers do not decode that, and some take the login
    only as form fields. The three ways are tried in turn, and the one that worked is tried first from then on.
    """

    def __init__(
        self, client: HttpClient, runtime: Runtime, url: str, login: tuple[str, str], form: Mapping[str, str]
    ) -> None:
        self._client, self._runtime, self._url = client, runtime, url
        fields = {key: value for key, value in form.items() if value}
        logins = dict.fromkeys((basic(*map(quote_plus, login)), basic(*login)))
        self._requests = [(urlencode(fields), _HEADERS | {"Authorization": each}) for each in logins]
        self._requests.append((urlencode(fields | {"client_id": login[0], "client_secret": login[1]}), _HEADERS))
        self._token, self._renew_at = "", 0.0

    async def authorization(self, timeout_s: float) -> str:
        if not self._token or self._runtime.monotonic() >= self._renew_at:
            self._token, lifetime_s = await self._fetch(timeout_s)
            self._renew_at = self._runtime.monotonic() + 0.9 * lifetime_s
        return "Bearer " + self._token

    def forget(self) -> None:
        self._token = ""

    async def _fetch(self, timeout_s: float) -> tuple[str, float]:
        failures: list[HttpReply] = []
        for request in self._requests:
            reply = await self._client.post(self._url, request[0].encode(), request[1], timeout_s)
            if 200 <= reply.status < 300 and (grant := _read_grant(reply.value())):
                self._requests = [request, *(each for each in self._requests if each != request)]
                return grant
            failures.append(reply)
            if reply.status not in (200, 400, 401, 403):
                break
        first = failures[0]
        if 200 <= first.status < 300:  # its body may hold a token under a name that we do not know
            fault = first.fault()
            raise Unavailable(f"no token: the answer has no access_token{f' ({fault.cause})' if fault else ''}")
        raise Unavailable(f"no token: {first.summary()}")


def _read_grant(answer: Any) -> tuple[str, float] | None:
    """The token and its lifetime, under any spelling, at the top or inside `data`."""
    if not isinstance(answer, dict):
        return None
    fields = {normalize_key(key): value for key, value in answer.items()}
    token = fields.get("accesstoken")
    if not isinstance(token, str):
        return _read_grant(fields.get("data"))
    token = token.strip().removeprefix("Bearer ")
    if not (token and token.isascii() and token.isprintable()):
        return None
    try:
        lifetime_s = float(fields.get("expiresin", ""))
    except (TypeError, ValueError, OverflowError):
        lifetime_s = 0
    return token, lifetime_s if 0 < lifetime_s < math.inf else _USUAL_LIFETIME_S
