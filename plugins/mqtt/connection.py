"""One connection of paho's. Its socket has a thread of its own, which only ever reports back to the reactor."""

import secrets
import ssl
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode
from twisted.internet.defer import Deferred

from gateway.plugin import Runtime, Unavailable
from plugins.mqtt.settings import BrokerSettings


class Connection:
    """One connection to a broker, from its CONNECT to its end. It is never reused."""

    def __init__(self, runtime: Runtime, settings: BrokerSettings, tls: ssl.SSLContext | None) -> None:
        self.trouble = ""  # why it has ended, once it has
        self._runtime, self._settings = runtime, settings
        self._accepted = False
        self._acknowledged: set[int] = set()
        self._waiting: Deferred[None] | None = None
        self._closed = threading.Event()
        client_id = settings.client_id or "mom" + secrets.token_hex(10)  # every broker takes 23 letters and digits
        client = self._client = Client(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
        client.connect_timeout, client.max_inflight_messages = settings.timeout_s, settings.window
        if settings.username:
            client.username_pw_set(settings.username, settings.password or None)
        if tls:
            client.tls_set_context(tls)
        report = runtime.reactor.callFromThread
        client.on_connect = lambda _client, _data, _flags, reason, _more: report(self._answered, reason)
        client.on_publish = lambda _client, _data, number, _reason, _more: report(self._confirmed, number)
        client.on_disconnect = lambda *_: report(self._ended, "the connection to the broker was lost")
        threading.Thread(target=self._run, args=(report,), name="mqtt", daemon=True).start()

    async def until_accepted(self) -> None:
        await self._until(lambda: self._accepted, "no answer from the broker")

    def publish(self, topic: str, payload: bytes) -> int:
        """Return the number that its PUBACK will carry."""
        return self._client.publish(topic, payload, qos=1, retain=self._settings.retain).mid

    async def until_acknowledged(self, number: int) -> None:
        await self._until(lambda: number in self._acknowledged, "no PUBACK")

    def take_acknowledgement(self, number: int) -> bool:
        found = number in self._acknowledged
        self._acknowledged.discard(number)
        return found

    def close(self) -> None:
        self._closed.set()

    def _run(self, report: Callable[..., Any]) -> None:
        """The blocking parts: connecting and, at the end, making sure that paho's loop has let go of the socket."""
        client, (host, port) = self._client, self._settings.address
        try:
            client.connect(host, port, self._settings.keepalive_s)
        except (OSError, ValueError) as error:
            report(self._ended, f"cannot connect to {host}:{port}: {error}")
            return
        client.loop_start()
        self._closed.wait()
        client.disconnect()
        with suppress(AttributeError):  # paho trips if its thread ends at this very moment
            client.loop_stop()

    async def _until(self, done: Callable[[], bool], late: str) -> None:
        timeout_s = self._settings.timeout_s
        timer = self._runtime.call_later(timeout_s, self._ended, f"{late} within {timeout_s:g} s")
        try:
            while not done():
                if self.trouble:
                    raise Unavailable(self.trouble)
                self._waiting = Deferred()
                await self._waiting
        finally:
            if timer.active():
                timer.cancel()

    def _answered(self, reason: ReasonCode) -> None:
        if reason.is_failure:
            self._ended(f"the broker refused the connection: {reason}")
        else:
            self._accepted = True
            self._wake()

    def _confirmed(self, number: int) -> None:
        self._acknowledged.add(number)
        self._wake()

    def _ended(self, reason: str) -> None:
        self.trouble = self.trouble or reason
        self.close()
        self._wake()

    def _wake(self) -> None:
        waiting, self._waiting = self._waiting, None
        if waiting is not None and not waiting.called:
            waiting.callback(None)
