"""The load generator. It runs in another process than the server, on bare sockets, to cost as little as it can."""

import secrets
import select
import socket
import time
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple, Self

from bench.dialects import DIALECTS, Tpt

HOST = "127.0.0.1"
_PATIENCE_S = 60


class Result(NamedTuple):
    acks_per_s: float
    p50_ms: float
    p99_ms: float


class _Client:
    def __init__(self, dialect: Tpt, port: int) -> None:
        self.dialect, self.sent = dialect, 0
        self.waiting: deque[float] = deque()  # when each unanswered message was due
        self.socket = socket.create_connection((HOST, port), _PATIENCE_S)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket.settimeout(None)
        self._tail = b""

    def send(self, count: int, due: float) -> None:
        first, self.sent = self.sent, self.sent + count
        self.socket.sendall(b"".join(map(self.dialect.request, range(first, self.sent))))
        self.waiting.extend([due] * count)

    def receive(self) -> int:
        """How many OKs have come. Anything else ends the benchmark."""
        data, ok = self.socket.recv(262144), self.dialect.ok
        text = self._tail + data
        if not data or self.dialect.bad in text:
            raise RuntimeError(f"the server refused a message or hung up: {data[-300:]!r}")
        if b"PING\r\n" in data:  # NATS
            self.socket.sendall(b"PONG\r\n")
        self._tail = text[len(text) - len(ok) + 1 :]
        return text.count(ok)


class Load:
    """Connects the clients and greets the server. `greeting_s` is how long all of that took."""

    def __init__(self, dialect: str, port: int, clients: int) -> None:
        run = secrets.randbits(24)
        dialects = [DIALECTS[dialect](number, run) for number in range(clients)]
        greetings = [each.greeting() for each in dialects]
        self._poll, self._latencies = select.epoll(), list[float]()
        self._clients: dict[int, _Client] = {}
        began = time.perf_counter()
        for each, (greeting, answers) in zip(dialects, greetings, strict=True):
            client = _Client(each, port)
            client.socket.sendall(greeting)
            client.waiting.extend([began] * answers)
            self._clients[client.socket.fileno()] = client
            self._poll.register(client.socket, select.EPOLLIN)
        self._drain()
        self.greeting_s = time.perf_counter() - began

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._poll.close()
        for client in self._clients.values():
            client.socket.close()

    @property
    def acknowledged(self) -> int:
        """Messages since the greeting, all of which have had their OK."""
        return sum(client.sent for client in self._clients.values())

    def closed_loop(self, in_flight: int, seconds: float) -> Result:
        """Each client sends a new message for every ack."""
        self._latencies = []
        began = time.perf_counter()
        for client in self._clients.values():
            client.send(in_flight, began)
        while time.perf_counter() < began + seconds:
            self._collect(1, refill=True)
        self._drain()
        return self._result(began)

    def open_loop(self, per_s: float, seconds: float) -> Result:
        """Messages are due at a steady rate, and latency counts from then, however late they leave."""
        self._latencies = []
        clients, began, sent = list(self._clients.values()), time.perf_counter(), 0
        while sent < per_s * seconds:
            for _ in range(min(int((time.perf_counter() - began) * per_s) + 1 - sent, 200)):
                clients[sent % len(clients)].send(1, began + sent / per_s)
                sent += 1
            self._collect(0.001 if began + sent / per_s > time.perf_counter() else 0)
        self._drain()
        return self._result(began)

    def _collect(self, timeout_s: float, refill: bool = False) -> None:
        for descriptor, _ in self._poll.poll(timeout_s):
            client = self._clients[descriptor]
            if count := client.receive():
                now = time.perf_counter()
                for _ in range(count):
                    self._latencies.append(now - client.waiting.popleft())
                if refill:
                    client.send(count, now)

    def _drain(self) -> None:
        deadline = time.perf_counter() + _PATIENCE_S
        for client in self._clients.values():
            while client.waiting:
                if time.perf_counter() > deadline:
                    raise RuntimeError(f"some messages had no answer within {_PATIENCE_S} s")
                self._collect(1)

    def _result(self, began: float) -> Result:
        rate = len(self._latencies) / (time.perf_counter() - began)
        return Result(rate, percentile(self._latencies, 0.5) * 1000, percentile(self._latencies, 0.99) * 1000)


def percentile(values: Sequence[float], share: float) -> float:
    return sorted(values)[min(int(len(values) * share), len(values) - 1)]
