"""Posts events, signs them, and reads the receiver's verdict."""

import hmac
from base64 import b64encode
from collections.abc import Sequence

from gateway.plugin import (
    BadInput,
    Event,
    Expression,
    Gateway,
    HttpDestination,
    HttpReply,
    Payloads,
    Rejected,
    Sender,
)
from plugins.webhook.settings import WebhookSettings


class WebhookSender(Sender):
    """Sends each batch as one request."""

    def __init__(self, gateway: Gateway, settings: WebhookSettings) -> None:
        self._runtime, self._settings = gateway.runtime, settings
        self._http = HttpDestination(settings, gateway.runtime)
        self._payloads = Payloads(gateway, settings.body)
        self._success = Expression(settings.success_when, "success_when") if settings.success_when else None
        self._key = settings.signing_key()

    async def send(self, events: Sequence[Event]) -> None:
        payloads, fault = await self._payloads.encode_each(events)
        if payloads:
            await self._request(f"{events[0].id}-{len(payloads)}", self._body(payloads))
        if fault:
            raise fault

    def preview(self, event: Event) -> tuple[str, bytes]:
        url = self._settings.url.partition("?")[0]  # a query may hold a key
        return f"{self._settings.method} {url}", self._body([self._payloads.encode(event)])

    async def close(self) -> None:
        await self._http.close()

    def _body(self, payloads: list[bytes]) -> bytes:
        return b"[%b]" % b",".join(payloads) if self._settings.batch else payloads[0]

    async def _request(self, batch_id: str, body: bytes) -> None:
        settings, now = self._settings, self._runtime.now()
        headers = {"Content-Type": self._payloads.content_type(settings.batch)}
        if self._key:
            headers |= signature(self._key, batch_id, int(now), body)
        reply = await self._http.post(settings.url, body, headers, method=settings.method)
        reply.check_delivery(now)
        if self._success:
            _check_success(self._success, reply)
        else:
            reply.check_body(body)


def signature(key: bytes, batch_id: str, time_s: int, body: bytes) -> dict[str, str]:
    """The headers of Standard Webhooks. The time is signed too, so a receiver can refuse an old request."""
    digest = hmac.digest(key, f"{batch_id}.{time_s}.".encode() + body, "sha256")
    signed = "v1," + b64encode(digest).decode()
    return {"Webhook-Id": batch_id, "Webhook-Timestamp": str(time_s), "Webhook-Signature": signed}


def _check_success(success: Expression, reply: HttpReply) -> None:
    try:
        if success.holds({"status": reply.status, "body": reply.value()}):
            return
        cause = "success_when is not true"
    except BadInput as error:
        cause = str(error)
    if (fault := reply.fault()) and fault.is_unrelated:  # a login page is no verdict on this event
        reply.check_body()
    raise Rejected(f"{reply.summary()} ({cause})")
