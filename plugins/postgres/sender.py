"""Turns a batch into rows. Their keys follow from the events' ids, so a batch that is sent again adds none."""

import re
from collections.abc import Sequence
from importlib import import_module

import msgspec

from gateway.plugin import Event, Gateway, Rejected, Sender, SetupError, call_blocking, measurements_of, yielding
from plugins.postgres.settings import PostgresSettings

_ESCAPES = re.compile(rb"\\\\|\\u0000")


def load_driver(_: PostgresSettings) -> None:
    try:
        import_module("psycopg")
    except ImportError:
        remedy = 'install it with: pip install "mom-gateway[postgres]"'
        raise SetupError(f'kind = "postgres" needs psycopg; {remedy}') from None


class PostgresSender(Sender):
    """Writes each batch in one transaction."""

    def __init__(self, gateway: Gateway, settings: PostgresSettings) -> None:
        load_driver(settings)
        from plugins.postgres.session import Session, connection_string

        if settings.ca_file or settings.cert_file:
            settings.tls_context()  # a faulty file shows at the start
        conninfo = connection_string(settings)
        self._gateway, self._timeout_s = gateway, settings.timeout_s
        self._new_session = lambda: Session(conninfo, settings.timeout_s)
        self._session = self._new_session()

    async def send(self, events: Sequence[Event]) -> None:
        gateway, encoded, measured = self._gateway, [], []
        async for event in yielding(gateway.runtime, events):
            encoded.append(gateway.events.encode(event))
            if rows := measurements_of(event):
                measured.append(msgspec.json.encode({"id": event.id, "source": gateway.events.source, "rows": rows}))
        try:
            await call_blocking(
                gateway.runtime, self._timeout_s, self._session.write, *map(_array, (encoded, measured))
            )
        except Rejected:
            raise
        except BaseException:
            self._session.close()
            self._session = self._new_session()
            raise

    def preview(self, event: Event) -> tuple[str, bytes]:
        rows = measurements_of(event)
        tables = {"mom_events": msgspec.Raw(self._gateway.events.encode(event)), "mom_measurements": rows}
        return "mom_events, mom_measurements" if rows else "mom_events", msgspec.json.encode(tables)

    async def close(self) -> None:
        self._session.close()


def _array(objects: list[bytes]) -> str:
    """PostgreSQL's text cannot hold a NUL, which PLCs pad with. It becomes "?", which every encoding has."""
    array = b"[%b]" % b",".join(objects)
    if rb"\u0000" in array:
        array = _ESCAPES.sub(lambda found: b"?" if found[0] == rb"\u0000" else found[0], array)
    return array.decode()
