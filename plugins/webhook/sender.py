"""Posts batches, signs them, and reads the receiver's verdict."""

import hmac
import re
from base64 import b64encode
from codecs import BOM_UTF8
from collections.abc import Sequence

from gateway.plugin import (
    BadInput,
    Event,
    Gateway,
    HttpDestination,
    HttpReply,
    HttpSettings,
    Rejected,
    Secret,
    Sender,
    Unavailable,
)

_VERDICT_FIELDS = ("success", "ok")
_LEGIBLE_NO = re.compile(rb'"(?:success|ok)"\s{0,8}:\s{0,8}"?false', re.IGNORECASE)


class WebhookSettings(HttpSettings, frozen=True, kw_only=True):
    """The settings of a destination of the kind `http`."""

    hmac_secret: Secret | None = None


class WebhookSender(Sender):
    """Posts each batch as one request."""

    def __init__(self, gateway: Gateway, settings: WebhookSettings) -> None:
        self._gateway, self._settings = gateway, settings
        self._http = HttpDestination(settings, gateway.runtime)

    async def send(self, events: Sequence[Event]) -> None:
        body, now = self._gateway.events.encode_batch(events), self._gateway.runtime.now()
        headers = {"Content-Type": "application/cloudevents-batch+json"}
        if self._settings.hmac_secret:
            headers |= signature(self._settings.hmac_secret, f"{events[0].id}-{len(events)}", int(now), body)
        reply = await self._http.post(self._settings.url, body, headers)
        reply.check_delivery(now)
        if _says_no(reply, self._gateway):
            raise Rejected(reply.summary())

    async def close(self) -> None:
        await self._http.close()


def signature(secret: str, batch_id: str, time_s: int, body: bytes) -> dict[str, str]:
    """The headers of Standard Webhooks. The time is signed too, so a receiver can refuse an old request."""
    digest = hmac.digest(secret.encode(), f"{batch_id}.{time_s}.".encode() + body, "sha256")
    signed = "v1," + b64encode(digest).decode()
    return {"Webhook-Id": batch_id, "Webhook-Timestamp": str(time_s), "Webhook-Signature": signed}


def _says_no(reply: HttpReply, gateway: Gateway) -> bool:
    """Many a MES answers 200 to everything, and puts its verdict in the body."""
    try:
        answer = gateway.read_json(reply.body)
    except BadInput:
        body = reply.body.removeprefix(BOM_UTF8).strip()
        if body.startswith(b"{") and b"}" not in body[-16:]:  # without a Content-Length, nothing else shows that
            raise Unavailable(f"its answer breaks off: {reply.summary()}") from None
        return body.startswith(b"{") and bool(_LEGIBLE_NO.search(body))
    return any(key.lower() in _VERDICT_FIELDS and str(value).lower() == "false" for key, value in answer.items())
