"""The HTTP client for requests to a machine."""

import uuid
from typing import Any

from twisted.internet.error import ConnectError, ConnectingCancelledError, DNSLookupError

from gateway.delivery.http_client import HttpClient
from gateway.intake.json_reader import ascii_json
from gateway.intake.redact import without_passwords
from gateway.plugin import BadInput, Gateway, NoAnswer, Offline, Refusal, Unavailable, quoted
from plugins.aii import machines
from plugins.aii.settings import AiiSettings

_HEADERS = {"X-Sign": "EAP", "Content-Type": "application/json;charset=UTF-8"}


class BadReply(Refusal):
    """The machine answered with an HTTP error."""

    status = 502
    code = "bad_reply"


class UnreadableReply(BadReply):
    """The machine took the request, and its reply is no JSON object."""


def new_id() -> str:
    return uuid.uuid4().hex


class Client:
    """Posts one message to a machine, and logs both directions."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._http = HttpClient(gateway.runtime, keep_alive=False)
        self._own_http = {
            each.code: HttpClient(gateway.runtime, each.connect_options(), keep_alive=False)
            for each in gateway.section(AiiSettings).machine
            if any(each.connect_options())
        }

    async def call(self, code: str, name: str, message: dict[str, Any], timeout_s: float = 0) -> dict[str, Any]:
        """Send a message once, and return the reply. Only after `Offline` is it certain that nothing arrived."""
        gateway, who = self._gateway, f"machine {quoted(code)}"
        base = machines.url_of(gateway.view(), code)
        if not base:
            raise Offline(f"{who} has announced no port in serviceAddr; give it a url under [[aii.machine]]")
        peer = gateway.traffic.peer(machines.PROTOCOL, base.partition("://")[2], code)
        heading, timeout_s = name.encode() + b" ", timeout_s or gateway.section(AiiSettings).command_timeout_s
        peer.record("out", [heading + ascii_json(without_passwords(message))])
        http = self._own_http.get(code, self._http)
        try:
            reply = await http.post(f"{base}/{name}/", ascii_json(message), _HEADERS, timeout_s)
        except Unavailable as error:
            if isinstance(error.__context__, ConnectError | ConnectingCancelledError | DNSLookupError):
                raise Offline(f"{who} cannot be reached, so {name} was not sent: {error}") from None
            raise NoAnswer(f"{who} did not answer {name}, and may still obey: {error}") from None
        try:
            if not 200 <= reply.status < 300:
                raise BadReply(f"{who} answered {name} with {reply.summary()}")
            fields: dict[str, Any] = without_passwords(self._read(who, reply.body))
        except BadReply as error:
            peer.record("in", [heading], f"unreadable: {error}")
            raise
        peer.record("in", [heading + ascii_json(fields)])
        return fields

    def _read(self, who: str, body: bytes) -> dict[str, Any]:
        try:
            return self._gateway.read_json(body) if body.strip() else {}
        except BadInput as error:
            raise UnreadableReply(f"the reply of {who} cannot be read: {error}") from None
