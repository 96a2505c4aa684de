"""An HTTP proxy that takes every host to be this one."""

import base64
import contextlib
import re
import socket
import threading

from tests.support.common import HOST


class Proxy:
    """It demands `login`, and keeps each connection's first request head in `heads`. Use it in a `with`."""

    def __init__(self, login="edge:p@ss"):
        self.heads, self._ends = [], [socket.create_server((HOST, 0))]
        self.address = f"{HOST}:{self._ends[0].getsockname()[1]}"
        self.url = f"http://edge:p%40ss@{self.address}"
        self._login = b"Basic " + base64.b64encode(login.encode())
        threading.Thread(target=self._accept, args=(self._ends[0],), daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for end in self._ends:
            with end, contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def _accept(self, listener):
        with contextlib.suppress(OSError):
            while True:
                self._ends.append(near := listener.accept()[0])
                threading.Thread(target=self._serve, args=(near,), daemon=True).start()

    def _serve(self, near):
        with contextlib.suppress(OSError):
            data = b""
            while b"\r\n\r\n" not in data and (more := near.recv(65536)):
                data += more
            self.heads.append(data.partition(b"\r\n\r\n")[0].decode())
            if self._login not in data:
                near.sendall(b"HTTP/1.1 407 Login Required\r\nContent-Length: 0\r\nConnection: close\r\n\r\n")
                return
            self._ends.append(far := socket.create_connection((HOST, int(re.search(rb":(\d+)[/ ]", data)[1]))))
            if data.startswith(b"CONNECT"):
                near.sendall(b"HTTP/1.0 200 Connection established\r\n\r\n")
            else:
                far.sendall(data)
            threading.Thread(target=self._carry, args=(far, near), daemon=True).start()
            self._carry(near, far)

    def _carry(self, source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)
