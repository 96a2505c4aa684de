"""Takes the messages of an outbox to the ERP, one request each: as they are, as IDocs, or through Infor ION."""

from collections.abc import Sequence
from dataclasses import replace
from urllib.parse import parse_qs, urlencode, urlsplit
from uuid import UUID

from gateway.delivery.http_reply import REFUSING_STATUSES
from gateway.delivery.sender import DeliveryPolicy
from gateway.delivery.tokens import TokenSource
from gateway.plugin import Event, Gateway, HttpDestination, HttpReply, Rejected, Sender, SetupError, Unavailable
from plugins.erp.events import QueuedMessage
from plugins.erp.trace import Trace
from plugins.erp.upload.ion import IonApi, envelope
from plugins.erp.upload.outbox import Outbox
from plugins.erp.upload.settings import ErpDestination, IonSettings, SapSettings
from plugins.erp.xslt import MAPPINGS, MappingFailed, Stylesheet


def build_sender(trace: Trace, gateway: Gateway, settings: ErpDestination) -> Sender:
    if settings.ion:
        return IonSender(trace, gateway, settings, settings.ion)
    if settings.mode == "sap":
        return SapSender(trace, gateway, settings, settings.sap or SapSettings())
    return XmlSender(trace, gateway, settings)


class XmlSender(Sender):
    """Posts each message as it is."""

    refusing: tuple[int, ...] = REFUSING_STATUSES

    def __init__(self, trace: Trace, gateway: Gateway, settings: ErpDestination) -> None:
        self._gateway, self._settings, self._url = gateway, settings, settings.url
        self._http = HttpDestination(settings, gateway.runtime)
        self._trace = trace
        self._last_id = ""

    def adjust(self, policy: DeliveryPolicy) -> DeliveryPolicy:
        return replace(policy, types=(Outbox(self._gateway, self._settings).type,))

    def series(self, event: Event) -> str:
        return QueuedMessage.of(event).series

    async def send(self, events: Sequence[Event]) -> None:
        for count, event in enumerate(events):
            queued = QueuedMessage.of(event)
            id, body = queued.id, b""
            what = f"-> {self._settings.name} message {id}"
            is_retry, self._last_id = id == self._last_id, id
            try:
                body, headers = await self._request(id, queued.xml)
                outcome = (await self._post(body, headers)).summary()[:200] if body else "the stylesheet left it out"
            except (Unavailable, Rejected) as trouble:
                self._trace.record(what, f"not taken: {trouble}", b"" if is_retry else body)
                trouble.delivered = count
                raise
            self._trace.record(what, outcome, body)

    async def close(self) -> None:
        await self._http.close()

    async def _request(self, id: str, xml: str) -> tuple[bytes, dict[str, str]]:
        return xml.encode(), {"Content-Type": "application/xml; charset=utf-8"}

    async def _post(self, body: bytes, headers: dict[str, str]) -> HttpReply:
        reply = await self._http.post(self._url, body, headers)
        reply.check_delivery(self._gateway.runtime.now(), self.refusing)
        reply.check_body(refusing=self.refusing)
        if _holds_refusal(reply.value()):
            raise Rejected(reply.summary())
        return reply


def _holds_refusal(answer: object) -> bool:
    """Middleware wraps the ERP's answer in its own, so here a `success` or `ok` that is false counts at any depth."""
    values = [answer]
    for value in values:
        if isinstance(value, dict):
            if any(key.lower() in ("success", "ok") and str(each).lower() == "false" for key, each in value.items()):
                return True
            values += value.values()
        elif isinstance(value, list):
            values += value
    return False


class SapSender(XmlSender):
    """The IDoc is made at each attempt, so that a mended stylesheet also mends what was refused."""

    def __init__(self, trace: Trace, gateway: Gateway, settings: ErpDestination, sap: SapSettings) -> None:
        super().__init__(trace, gateway, settings)
        try:
            self._stylesheet = Stylesheet(sap.xslt or MAPPINGS / "confirmation.xsl", sap.parameters())
        except ValueError as error:
            raise SetupError(f"sap.xslt: {error}") from None
        url = urlsplit(settings.url)
        client = urlencode({"sap-client": sap.client}) if sap.client and "sap-client" not in parse_qs(url.query) else ""
        path = url.path if url.path.strip("/") else "/sap/bc/idoc_xml"
        self._url = url._replace(path=path, query="&".join(filter(None, (url.query, client)))).geturl()

    async def _request(self, id: str, xml: str) -> tuple[bytes, dict[str, str]]:
        number = {"document_number": f"{UUID(id).int % 10**16:016}"}
        try:
            (idoc,) = await self._gateway.runtime.in_thread(self._stylesheet.apply, [xml.encode()], number)
        except MappingFailed as error:
            raise Rejected(str(error)) from None
        return idoc, {"Content-Type": "text/xml; charset=utf-8"}


class IonSender(XmlSender):
    """Posts each message through Infor ION's messaging service."""

    refusing = (*REFUSING_STATUSES, 412)

    def __init__(self, trace: Trace, gateway: Gateway, settings: ErpDestination, ion: IonSettings) -> None:
        super().__init__(trace, gateway, settings)
        api = IonApi.load(ion.ionapi)
        self._ion, self._tenant, self._url = ion, api.ti, settings.url or api.message_url(ion.api)
        self._multipart = ion.api == "v3" or urlsplit(self._url).path.endswith("/multipartMessage")
        self._http.tokens = TokenSource(self._http.client, gateway.runtime, api.token_url, (api.ci, api.cs), api.grant)

    async def _request(self, id: str, xml: str) -> tuple[bytes, dict[str, str]]:
        body, content_type = envelope(self._ion, self._multipart, id, xml)
        return body, {"Content-Type": content_type, "Accept": "application/json", "X-TenantId": self._tenant}
