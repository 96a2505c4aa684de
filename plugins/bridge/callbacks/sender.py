"""Takes one callback's notices to its URL."""

import socket
from collections.abc import Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import unquote, urlsplit

import msgspec

from gateway.delivery.http_agent import basic
from gateway.delivery.http_client import HttpClient
from gateway.plugin import (
    BadInput,
    Event,
    Gateway,
    Rejected,
    Runtime,
    Sender,
    StoreUnavailable,
    Transaction,
    Unavailable,
    quoted,
)
from gateway.store.store import WritePriority
from plugins.bridge.callbacks import targets
from plugins.bridge.callbacks.records import CALLBACKS, SUCCEEDED, Callback
from plugins.bridge.hal import Link
from plugins.bridge.settings import BridgeSettings


class CallbackSender(Sender):
    """The manual knows one kind of failure, so a refusal counts like an outage."""

    def __init__(self, gateway: Gateway, callback: Callback) -> None:
        self._gateway, self._callback = gateway, callback
        self._transport = (_Mqtt if targets.is_mqtt(callback.url) else _Http)(gateway, callback)

    async def send(self, events: Sequence[Event]) -> None:
        (event,), gateway, callback = events, self._gateway, self._callback
        clients = gateway.settings.client
        if clients and all(client.id != callback.client for client in clients):
            raise Unavailable(f"client {quoted(callback.client)}, whose callback this is, is no longer in the settings")
        links = {"callback": Link("GET", True, callback.href)}
        notice = {"properties": {"callbackId": callback.id, **event.data}, "links": links, "_links": links}
        try:
            targets.check_target(callback.url, gateway.section(BridgeSettings).callback_targets)
            await self._transport.send(msgspec.json.encode(notice))
        except (BadInput, Rejected) as error:
            raise Unavailable(str(error)) from None
        with suppress(StoreUnavailable):
            gateway.store.apply(self._note_success, priority=WritePriority.CLEANUP)

    async def close(self) -> None:
        await self._transport.close()

    def _note_success(self, txn: Transaction) -> None:
        if CALLBACKS.has(txn, self._callback.id):
            SUCCEEDED.put(txn, self._callback.id, txn.now)


class GuardedReactor:
    """Checks an address as it is connected to, since a name can point elsewhere than it did a moment ago."""

    def __init__(self, reactor: Any) -> None:
        self._reactor = reactor

    def __getattr__(self, name: str) -> Any:
        return getattr(self._reactor, name)

    def connectTCP(self, host: str, *args: Any, **options: Any) -> Any:
        targets.check_address(host)
        return self._reactor.connectTCP(host, *args, **options)


class _Http:
    def __init__(self, gateway: Gateway, callback: Callback) -> None:
        self._gateway, self._callback = gateway, callback
        guarded = Runtime(GuardedReactor(gateway.runtime.reactor))
        self._client = HttpClient(guarded, gateway.section(BridgeSettings).connect_options())

    async def send(self, body: bytes) -> None:
        settings = self._gateway.section(BridgeSettings)
        headers = {"Content-Type": "application/json", **self._login(settings)}
        reply = await self._client.post(targets.shown(self._callback.url), body, headers, settings.callback_timeout_s)
        # The body is left out of the reasons: a client must not read other hosts through us.
        if not 200 <= reply.status < 300:
            raise Unavailable(f"HTTP {reply.status}")
        if fault := reply.fault(body):
            raise Unavailable(f"HTTP {reply.status}, but {fault.cause}")

    async def close(self) -> None:
        await self._client.close()

    def _login(self, settings: BridgeSettings) -> dict[str, str]:
        parts = urlsplit(self._callback.url)
        if parts.username:
            return {"Authorization": basic(unquote(parts.username), unquote(parts.password or ""))}
        logins = {login.client: login for login in settings.callback_login}
        login = logins.get(self._callback.client) or logins.get("")
        return {"Authorization": basic(login.username, login.password)} if login else {}


class _Mqtt:
    def __init__(self, gateway: Gateway, callback: Callback) -> None:
        self._runtime, self._url, self._connected = gateway.runtime, callback.url, False
        timeout_s = gateway.section(BridgeSettings).callback_timeout_s
        self._publisher = gateway.open_publisher(callback.url, timeout_s)

    async def send(self, body: bytes) -> None:
        if not self._connected:
            await self._check_addresses()
        self._connected = False
        await self._publisher.publish([(targets.topic(self._url), body)])
        self._connected = True

    async def close(self) -> None:
        await self._publisher.close()

    async def _check_addresses(self) -> None:
        host = urlsplit(self._url).hostname
        try:
            addresses = await self._runtime.in_thread(socket.getaddrinfo, host, None)
        except OSError as error:
            raise Unavailable(f"cannot resolve {quoted(host)}: {error}") from None
        for *_, address in addresses:
            targets.check_address(str(address[0]))
