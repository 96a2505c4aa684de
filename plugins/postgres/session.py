"""One connection to PostgreSQL. `write` blocks, and runs on a thread; `close` may be called meanwhile."""

import os
import socket
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from gateway.plugin import Rejected, SetupError, Unavailable
from plugins.postgres.settings import PostgresSettings

_SCHEMA = Path(__file__).with_name("schema.sql")
_SCHEMA_LOCK = int.from_bytes(b"mom_ddl")
_REFUSING_CLASSES = ("22", "23", "54")  # of SQLSTATE: bad data, a violated constraint, a limit of the server's

# These last for one transaction, so a pooler such as PgBouncer may stand between. A delivery must be on the disk.
_LIMITS = """
SELECT set_config('statement_timeout', %(ms)s, true), set_config('idle_in_transaction_session_timeout', %(ms)s, true),
       set_config('synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'local'), true)
"""
_INSERT_EVENTS = """
INSERT INTO mom_events (id, source, type, subject, time, data)
SELECT id, source, type, subject, time, data
FROM jsonb_to_recordset(%s::jsonb) AS e(id text, source text, type text, subject text, time timestamptz, data jsonb)
ON CONFLICT DO NOTHING
"""
_INSERT_MEASUREMENTS = """
INSERT INTO mom_measurements (time, serial, "order", product, process, equipment, tray, position, channel, code,
                              value, text, lower, upper, passed, attempt, source, event_id, ordinal)
SELECT to_timestamp(time_ms / 1000.0), serial, "order", product, process, equipment, tray, position, channel, code,
       value, text, lower, upper, passed, attempt, e.source, e.id, ordinality - 1
FROM jsonb_to_recordset(%s::jsonb) AS e(id text, source text, rows jsonb),
     ROWS FROM (jsonb_to_recordset(e.rows) AS (
         time_ms bigint, serial text, "order" text, product text, process text, equipment text, tray text,
         position bigint, channel bigint, code text, value float8, text text, lower float8, upper float8,
         passed boolean, attempt integer)) WITH ORDINALITY AS m
ON CONFLICT DO NOTHING
"""


def connection_string(settings: PostgresSettings) -> str:
    try:
        parameters: Any = settings.defaults() | conninfo_to_dict(settings.url) | settings.overrides()
        return make_conninfo(**parameters | {"client_encoding": "UTF8"})
    except (psycopg.Error, ValueError):  # its message may quote the password
        raise SetupError("url is not valid; write postgresql://user@host:5432/database?sslmode=require") from None


class Session:
    """Connects at its first write. After `Unavailable` it is of no more use."""

    def __init__(self, conninfo: str, timeout_s: float) -> None:
        self._conninfo, self._timeout_ms = conninfo, str(int(min(timeout_s * 1000, 2**31 - 1)) or 1)
        self._connection: psycopg.Connection[Any] | None = None
        self._socket: socket.socket | None = None  # a duplicate, which stays ours whatever libpq does with its own
        self._writing, self._closed = threading.Lock(), False

    def write(self, events: str, measurements: str) -> None:
        """Insert the rows of two JSON arrays in one transaction, or raise `Unavailable` or `Rejected`."""
        try:
            with self._writing:
                self._write(events, measurements)
        except psycopg.Error as error:
            cause = " ".join((error.diag.message_primary or str(error)).split())
            raise (Rejected if (error.sqlstate or "")[:2] in _REFUSING_CLASSES else Unavailable)(cause) from None
        finally:
            if self._closed:
                self.close()

    def close(self) -> None:
        """A write in hand is broken off, and its thread then does the closing."""
        self._closed = True
        if self._writing.acquire(blocking=False):
            self._disconnect()
            self._writing.release()
        elif end := self._socket:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def _write(self, events: str, measurements: str) -> None:
        if self._connection is not None:
            try:
                return self._insert(self._connection, events, measurements)
            except psycopg.Error:
                if self._closed or not self._connection.closed:
                    raise
            self._disconnect()  # it was lost, perhaps while idle, and that is no outage yet
        return self._insert(self._connect(), events, measurements)

    def _connect(self) -> psycopg.Connection[Any]:
        connection = self._connection = psycopg.connect(self._conninfo, autocommit=True, prepare_threshold=None)
        self._socket = socket.socket(fileno=os.dup(connection.fileno()))
        if self._closed:
            raise Unavailable("the connection came too late")
        with connection.transaction():
            connection.execute(_LIMITS, {"ms": self._timeout_ms})
            # A login that may only insert cannot even run CREATE … IF NOT EXISTS, and two at once would collide.
            connection.execute("SELECT pg_advisory_xact_lock(%s)", [_SCHEMA_LOCK])
            found = connection.execute("SELECT to_regclass('mom_events'), to_regclass('mom_measurements')").fetchone()
            if not (found and all(found)):
                connection.execute(_SCHEMA.read_bytes())
        return connection

    def _insert(self, connection: psycopg.Connection[Any], events: str, measurements: str) -> None:
        with connection.transaction():
            connection.execute(_LIMITS, {"ms": self._timeout_ms})
            connection.execute(_INSERT_EVENTS, [events])
            if measurements != "[]":
                connection.execute(_INSERT_MEASUREMENTS, [measurements])

    def _disconnect(self) -> None:
        for each in (self._connection, self._socket):
            if each is not None:
                each.close()
        self._connection = self._socket = None
