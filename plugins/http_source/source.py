"""One path on the devices' listener."""

import json
import re
from typing import Annotated

from msgspec import Meta

from gateway.plugin import (
    BadInput,
    Call,
    Expression,
    Gateway,
    Inbox,
    Response,
    Source,
    SourceMessage,
    SourceOutcome,
    SourceSettings,
    quoted,
)

_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode  # as ASCII, which every code page reads


class HttpSourceSettings(SourceSettings, frozen=True, kw_only=True):
    """The settings of a source of the kind `http`."""

    path: str
    reply: str = ""
    offline_after_s: Annotated[float, Meta(ge=0, le=1e9)] = 3600  # there is no connection to lose

    def __post_init__(self) -> None:
        super().__post_init__()
        if not re.fullmatch(r"/[^\s?#<>%\\\x00-\x1f]{0,500}", self.path):
            raise ValueError(f"path {quoted(self.path)} is no plain path; write it like /weld/result")
        if self.reply:
            Expression(self.reply, "reply")


class HttpSource(Source):
    """Answers each POST once its reports are on disk."""

    def __init__(self, gateway: Gateway, settings: HttpSourceSettings, inbox: Inbox) -> None:
        self.address = settings.path
        self.routes = {settings.path: self._post}
        self._inbox = inbox
        self._reply = Expression(settings.reply, "reply") if settings.reply else None

    async def _post(self, call: Call) -> Response:
        host = call.host
        message = SourceMessage(call.body, address=host, content_type=call.header("Content-Type"))
        outcome = await self._inbox.answer(message)
        status, body = self._answer(outcome)
        self._inbox.log_sent(body, host, outcome.equipment)
        return Response(body, status, "application/json; charset=utf-8")

    def _answer(self, outcome: SourceOutcome) -> tuple[int, bytes]:
        """A `reply` that cannot be computed must not hide that the record is stored, so the default one is sent."""
        plain = {"ok": outcome.ok, "reason": outcome.reason}
        if self._reply:
            try:
                reply = self._reply.evaluate(plain | {"passed": outcome.passed, "message": outcome.content})
                body = b"" if reply is None else _encode(reply).encode()
            except (BadInput, ValueError, TypeError) as fault:
                self._inbox.set_fault(str(fault) if isinstance(fault, BadInput) else f"reply: {fault}")
            else:
                self._inbox.set_fault("")
                return outcome.status if outcome.status >= 500 else 200, body
        return outcome.status, _encode(plain).encode()
