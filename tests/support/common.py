"""What all three kinds of test gateway share."""

import json
import secrets
from typing import NamedTuple

from gateway.store.events import TypeFilter

HOST = "127.0.0.1"
LISTENERS = ("tpt", "devices", "api")
SECRET = "secret-for-tests"
CLIENTS = f"""
[[client]]
id = "ops"
secret = "{SECRET}"
scopes = ["read", "write"]
roles = ["ADMIN"]
"""


def settings_text(toml="", top="", ports=(0, 0, 0)):
    """`top` holds top-level keys, and `toml` further tables."""
    defaults = {"gateway_id": "edge-1", "timezone": "Asia/Shanghai"}
    head = "".join(f'{key} = "{value}"\n' for key, value in defaults.items() if key not in top)
    listen = "".join(f'{name} = "tcp:{port}:interface={HOST}"\n' for name, port in zip(LISTENERS, ports, strict=True))
    return f"{head}{top}\n[listen]\n{listen}{toml}\n{CLIENTS}"


def destination(name, url, kind="http", **settings):
    fields = {"name": name, "kind": kind, "url": url, **settings}
    return "\n[[destination]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in fields.items())


class Answer(NamedTuple):
    status: int
    headers: dict
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


def encode(body):
    return body if isinstance(body, bytes) else b"" if body is None else json.dumps(body, ensure_ascii=False).encode()


def api_path(path):
    return path if path.startswith("/") else "/api/v1/" + path


def tpt_message(kind, name="TPT-001", **fields):
    head = {"type": kind, "timestamp": "2026-03-02T08:00:00+08:00", "msg_id": secrets.token_hex(8).upper()}
    return head | {"work_station_name": name} | fields


class Insides:
    """Looks into a gateway that runs in this process."""

    def token(self, client="ops", scopes=("read", "write")):
        found = next(each for each in self.gateway.settings.client if each.id == client)
        return self.gateway.authenticator.issue(found, scopes)

    def events(self, *types):
        journal, found, position = self.gateway.store.journal, [], 0
        while position < journal.head.sequence:
            events, position = journal.read(position, TypeFilter(types or ["*"]), 10_000)
            found += events
        return found

    def data(self, *types):
        return [event.data for event in self.events(*types)]
