"""A receiver that can misbehave, and that keeps its own account of what it has taken."""

import contextlib
import json
import re
import select
import socket
import struct
import threading
import time
from collections import Counter, defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.soak.gauges import backlog
from tests.support.common import HOST, destination
from tests.support.process import wait_until

_TAG = re.compile(r"rec-(\w+)-(\d+)")
_OK = b"HTTP/1.1 200 OK\r\n"
_LONGEST_SULK_S = 60


class Exchange(BaseHTTPRequestHandler):
    """Each method but the first two is a mood of the receiver. Only `well` takes the events."""

    protocol_version = "HTTP/1.1"

    def handle(self):
        with contextlib.suppress(OSError):
            super().handle()

    def do_POST(self):
        length, mood = int(self.headers["Content-Length"]), self.server.mood
        self.body = self.rfile.read(length)
        self.close_connection = mood != "well" or len(self.body) < length
        if len(self.body) == length:
            self.server.requests[mood] += 1
            getattr(self, mood)()

    def well(self):
        self.server.take(json.loads(self.body))
        self.wfile.write(_OK + b"Content-Length: 0\r\n\r\n")

    def down(self):
        self.wfile.write(b"HTTP/1.1 503 Down\r\nConnection: close\r\nContent-Length: 0\r\n\r\n")

    def hangs(self):
        select.select([self.connection], [], [], _LONGEST_SULK_S)

    def fails_inside_a_200(self):
        self.wfile.write(_OK + b'Connection: close\r\nContent-Length: 17\r\n\r\n{"success":false}')

    def trickles_its_head(self):
        self._keep_sending(_OK + b"X-Wait: ", b".", 0.05)

    def trickles_its_body(self):
        self._keep_sending(_OK + b"Content-Length: 100000\r\n\r\n", b" ", 0.05)

    def never_ends_its_body(self):
        start = _OK + b'Transfer-Encoding: chunked\r\n\r\n11\r\n{"success":false,\r\n'
        self._keep_sending(start, b"10000\r\n" + b" " * 0x10000 + b"\r\n", 0.001)

    def cuts_its_body_short(self):
        self.wfile.write(_OK + b'Content-Length: 17\r\n\r\n{"succ')

    def closes_in_mid_answer(self):
        self.wfile.write(_OK + b'Connection: close\r\n\r\n{"succ')

    def drops_the_connection(self):
        self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.connection.close()

    def drops_every_third(self):
        """Having taken the events, so that they come a second time."""
        self.server.take(json.loads(self.body))
        if self.server.requests["drops_every_third"] % 3:
            self.wfile.write(_OK + b"Connection: close\r\nContent-Length: 0\r\n\r\n")
        else:
            self.drops_the_connection()

    def _keep_sending(self, start, piece, pause_s):
        self.wfile.write(start)
        end = time.monotonic() + _LONGEST_SULK_S
        while time.monotonic() < end:
            self.wfile.write(piece)
            time.sleep(pause_s)


class Mes(ThreadingHTTPServer):
    """Serves for the length of a `with` block. Set `mood` to the name of a method of `Exchange`."""

    def __init__(self):
        super().__init__((HOST, 0), Exchange)
        self.mood, self.requests, self.types = "well", Counter(), Counter()
        self.repeats, self.faults, self.in_order = 0, [], True
        self._seen, self._last, self._lock = {}, "", threading.Lock()
        self._records = defaultdict(lambda: defaultdict(list))  # the numbers, by device and type of event

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def settings(self, name="mes", **more):
        return destination(name, f"http://{HOST}:{self.server_port}/", **more)

    def take(self, events):
        with self._lock:
            for event in events:
                self._note(event)

    def _note(self, event):
        text, sequence = repr(event), event["sequence"]
        if sequence in self._seen:
            self.repeats += 1
            if self._seen[sequence] != hash(text):
                self.faults.append(f"sequence {sequence} came again as another event: {text}")
            return
        self.in_order &= sequence > self._last
        self._seen[sequence], self._last = hash(text), sequence
        self.types[event["type"]] += 1
        if tag := _TAG.search(text):
            self._records[tag[1]][event["type"]].append(int(tag[2]))

    def has(self, acknowledged):
        """Check that each of these records has come, and has had its effect only once."""
        assert not self.faults
        for device, count in acknowledged.items():
            by_type = self._records[device].values()
            missing = set(range(1, count + 1)).difference(*by_type)
            assert not missing, f"{device} had an OK for records that never came: {sorted(missing)[:20]}"
            assert all(len(numbers) == len(set(numbers)) for numbers in by_type), f"a record of {device} counted twice"

    def gets_everything(self, process, acknowledged, within=120):
        self.mood = "well"
        wait_until(lambda: not backlog(process), within)
        self.has(acknowledged)
        assert self.in_order
