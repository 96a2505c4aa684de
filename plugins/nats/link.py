"""The connection to the servers.

nats-py needs asyncio, and the gateway keeps Twisted's default reactor. So the client lives on a thread with
an event loop of its own, and work crosses over in whole batches. That thread never touches the store.

nats-py's own reconnecting is off: it would send buffered messages after a gap. Here a lost connection fails
all the work in hand, and each caller begins again from what is on disk.
"""

import asyncio
import logging
import random
import ssl
import threading
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, TypeVar
from urllib.parse import urlsplit

from nats.aio.client import Client, RawCredentials
from nats.errors import Error, NoServersError
from twisted.internet.defer import Deferred, fail
from twisted.python.failure import Failure

from gateway.base.backoff import Backoff
from gateway.plugin import Runtime, Unavailable
from plugins.nats.credentials import read_credentials
from plugins.nats.settings import SITE, NatsSettings

T = TypeVar("T")
_BACKOFF = Backoff(0.05, 2.0, jitter=0.5)
_PING_INTERVAL_S = 2


class Session:
    """One connection. It belongs to the link's thread."""

    def __init__(self, settings: NatsSettings) -> None:
        self.settings = settings
        self.client = Client()
        self.jetstream = self.client.jetstream(timeout=settings.timeout_s)
        self.ended = asyncio.Event()
        self.last_error: Exception | None = None  # the last error that was not an answer to anything
        self.denial: str | None = None  # the user may not speak to the other gateways, which nothing else would show
        self.subjects: set[str] = set()  # those that are listened to for as long as it lasts
        self.atomic: bool | None = None  # whether the stream takes atomic batches; None until it has been seen
        self.max_msg_size = 0  # the stream's, if it has one

    def explain(self, error: BaseException) -> str:
        if isinstance(error, TimeoutError | NoServersError) and self.last_error:
            error = self.last_error
        if isinstance(error, TimeoutError):
            return f"no answer within {self.settings.timeout_s:g} s"
        return str(getattr(error, "description", "") or error).removeprefix("nats: ") or type(error).__name__


class Link:
    """Use it from the reactor's thread. It connects when first used, and keeps connecting until it is closed."""

    def __init__(self, runtime: Runtime, settings: NatsSettings, name: str) -> None:
        self.settings = settings
        self.to_reactor: Callable[..., None] = lambda *call: runtime.reactor.callFromThread(*call)
        self.on_connect: list[Callable[[], object]] = []
        self._name = name
        self._tls: ssl.SSLContext | None = settings.tls_context() if settings.secure else None
        if self._tls:
            logging.getLogger("asyncio").addFilter(_is_news)
        self._loop: asyncio.AbstractEventLoop | None = None
        self._closed = False
        self._gone: Deferred[None] = Deferred()
        # The rest is written on the link's thread only.
        self._session: Session | None = None
        self._trouble = "not connected yet"
        self._tried, self._closing = asyncio.Event(), asyncio.Event()
        self._discovered: list[str] = []

    @property
    def connected(self) -> bool:
        return self._session is not None

    @property
    def denial(self) -> str | None:
        return session.denial if (session := self._session) else None

    def run(self, work: Callable[..., Awaitable[T]], *args: Any) -> Deferred[T]:
        """Give the result of `work(session, *args)` on the link's thread. Trouble with the server is `Unavailable`."""
        if self._closed:
            return fail(Unavailable("the destination has been stopped"))
        if self._loop is None:
            self._loop = asyncio.new_event_loop()
            threading.Thread(target=self._live, args=(self._loop,), name="nats", daemon=True).start()
        future = asyncio.run_coroutine_threadsafe(self._attempt(work, args), self._loop)

        def abandon(_: object) -> None:
            future.cancel()

        result: Deferred[T] = Deferred(abandon)

        def settle() -> None:
            if result.called:
                return
            error = Unavailable("the destination has been stopped") if future.cancelled() else future.exception()
            result.errback(Failure(error)) if error else result.callback(future.result())

        future.add_done_callback(lambda _: self.to_reactor(settle))
        return result

    async def close(self) -> None:
        was_closed, self._closed = self._closed, True
        if self._loop and not was_closed:
            self._loop.call_soon_threadsafe(self._closing.set)
            await self._gone

    def _live(self, loop: asyncio.AbstractEventLoop) -> None:
        try:
            with asyncio.Runner(loop_factory=lambda: loop) as runner:
                runner.run(_race(self._stay_connected(), self._closing))
        finally:
            self.to_reactor(self._gone.callback, None)

    async def _attempt(self, work: Callable[..., Awaitable[T]], args: tuple[Any, ...]) -> T:
        await self._tried.wait()
        session = self._session
        if session is None:
            raise Unavailable(self._trouble)
        try:
            task = await _race(work(session, *args), session.ended)
            if task.cancelled():
                raise Unavailable("the connection to the server was lost")
            return task.result()
        except (Error, OSError) as error:
            raise Unavailable(session.explain(error)) from None

    async def _stay_connected(self) -> None:
        failures = 0
        while not self._closing.is_set():
            for url in random.sample(self.settings.servers, len(self.settings.servers)) + self._discovered:
                if await self._use(url):
                    failures = 0
                    break
            self._tried.set()
            failures += 1
            await asyncio.sleep(_BACKOFF.delay_s(failures + 1))

    async def _use(self, url: str) -> bool:
        """Work with one server for as long as it lasts. Return whether it let us in."""
        session = Session(self.settings)
        try:
            await session.client.connect(url, **self._options(session, url))
            if not session.client.is_connected:
                raise ConnectionResetError("the server hung up")
        except Exception as error:
            self._trouble = f"cannot connect to {urlsplit(url).netloc}: {session.explain(error)}"
            if self._tls and isinstance(error, ConnectionResetError | BrokenPipeError):
                self._trouble += "; if it demands a client certificate, check cert_file"
            return False
        else:
            self._session, self._trouble, session.last_error = session, "the connection to the server was lost", None
            self._tried.set()
            self.to_reactor(lambda: [observer() for observer in self.on_connect])
            while session.client.is_connected:  # with data stuck in a dead socket, nats-py never finishes closing
                with suppress(TimeoutError):
                    await asyncio.wait_for(session.ended.wait(), 1)
            if self.settings.discover:
                others = [f"{urlsplit(url).scheme}://{each.netloc}" for each in session.client.discovered_servers]
                self._discovered = [each for each in others if each not in self.settings.servers] or self._discovered
            return True
        finally:
            self._session = None
            session.ended.set()
            with suppress(Exception):
                await asyncio.wait_for(session.client.close(), 1)

    def _options(self, session: Session, url: str) -> dict[str, Any]:
        async def complain(error: Exception) -> None:
            session.last_error = error
            if "permissions violation" in str(error) and f'"{SITE}.' in str(error):
                session.denial = session.denial or f"{session.explain(error)}; allow {SITE}.>, and restart the gateway"

        async def end() -> None:
            session.ended.set()

        settings = self.settings
        credentials = settings.credentials_file and read_credentials(settings.credentials_file)
        named = url if url in settings.servers else settings.servers[0]  # a cluster announces bare addresses
        return {
            "name": self._name,
            "error_cb": complain,
            "closed_cb": end,
            "allow_reconnect": False,
            "max_reconnect_attempts": 1,
            "reconnect_time_wait": 0,
            "connect_timeout": settings.timeout_s,
            "ping_interval": _PING_INTERVAL_S,
            "max_outstanding_pings": 3,
            "pending_size": 0,  # callers bound what they have in flight
            "user": settings.username or None,
            "password": settings.password and str(settings.password),
            "token": settings.token and str(settings.token),
            "user_credentials": credentials and RawCredentials(credentials),
            "tls": self._tls,
            "tls_hostname": urlsplit(named).hostname,
        }


def _is_news(record: logging.LogRecord) -> bool:
    """The way that nats-py starts TLS draws this harmless warning at the end of every connection."""
    return "eof_received() has no effect" not in str(record.msg)


async def _race(work: Awaitable[T], stop: asyncio.Event) -> "asyncio.Future[T]":
    """Return the work's task, which has either ended by itself or been cancelled because `stop` was set."""
    task, stopping = asyncio.ensure_future(work), asyncio.ensure_future(stop.wait())
    try:
        await asyncio.wait([task, stopping], return_when=asyncio.FIRST_COMPLETED)
    finally:
        stopping.cancel()
        while not task.done():  # nats-py swallows a cancellation in places
            task.cancel()
            await asyncio.wait([task], timeout=1.5)
    return task
