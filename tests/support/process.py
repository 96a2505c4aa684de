"""`twistd mom-gateway` as a process, with blocking clients."""

import contextlib
import http.client
import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

from plugins.tpt.framing import Framer, frame
from tests.support.common import HOST, SECRET, Answer, api_path, encode, settings_text, tpt_message
from tests.support.ports import listener_ports

BIN = Path(sys.executable).parent


def wait_until(probe, within=60):
    deadline = time.monotonic() + within
    while not (result := probe()):
        assert time.monotonic() < deadline, f"not true within {within} s"
        time.sleep(0.05)
    return result


def http_call(port, method, path, body=None, headers=None):
    with contextlib.closing(http.client.HTTPConnection(HOST, port, timeout=60)) as connection:
        connection.request(method, path, encode(body), headers or {})
        reply = connection.getresponse()
        return Answer(reply.status, {name.lower(): value for name, value in reply.getheaders()}, reply.read())


class Process:
    def __init__(self, folder, toml="", top=""):
        self.folder, self.config, self.child, self.env = folder, folder / "gateway.toml", None, dict(os.environ)
        self.ports = listener_ports()
        folder.mkdir(parents=True, exist_ok=True)
        self.configure(toml, top)

    def configure(self, toml="", top=""):
        self.config.write_text(settings_text(toml, top, self.ports.values()), encoding="utf-8")

    def launch(self, **options):
        """`options` are for `Popen`."""
        with (self.folder / "output").open("ab") as output:
            command = [BIN / "twistd", "-n", "--pidfile=", "mom-gateway", "--config", self.config]
            options = {"stdout": output, "stderr": output} | options
            self.child = subprocess.Popen(command, cwd=self.folder, env=self.env, **options)
        return self

    def start(self, **options):
        self.launch(**options)
        self.token = wait_until(self._token)
        return self

    def kill(self):
        if self.child:
            self.child.kill()
            self.child.wait()

    @property
    def output(self):
        return (self.folder / "output").read_text(errors="replace")

    def api(self, method, path, body=None, headers=None):
        headers = {"Authorization": "Bearer " + self.token, **(headers or {})}
        return http_call(self.ports["api"], method, api_path(path), body, headers)

    def items(self, path):
        return self.api("GET", path).json["items"]

    def post(self, path, body, headers=None):
        return http_call(self.ports["devices"], "POST", path, body, headers)

    def cli(self, *arguments):
        command = [BIN / "mom-gateway", *arguments, "--config", self.config]
        return subprocess.run(command, cwd=self.folder, capture_output=True, text=True, timeout=90)

    def _token(self):
        assert self.child.poll() is None, self.output
        form = f"grant_type=client_credentials&client_id=ops&client_secret={SECRET}".encode()
        with contextlib.suppress(OSError):
            return http_call(self.ports["api"], "POST", "/ffwebservices/oauth/token", form).json["access_token"]


class SocketCabinet:
    def __init__(self, port, name="TPT-001"):
        self.name, self.socket = name, socket.create_connection((HOST, port), timeout=30)
        self._framer = Framer(2**20, "utf-8", lambda body: True)
        assert self.ask("LINK", state="Online-Auto")["ack"] == "OK"

    def send(self, kind, **fields):
        self.socket.sendall(frame(encode(tpt_message(kind, self.name, **fields)), "prefix"))

    def receive(self):
        while (body := self._framer.next_frame()) is None:
            if not (data := self.socket.recv(65536)):
                raise ConnectionError("closed")
            self._framer.feed(data)
        return json.loads(body)

    def ask(self, kind, **fields):
        self.send(kind, **fields)
        return self.receive()

    def close(self):
        self.socket.close()
