"""A rename must not change what is stored. A changed digest would make a resend across an upgrade count twice."""

import json

import pytest

from gateway.store.dedup import latest_write
from tests.stored.names import FILE, digests, stored_fields

PINNED = json.loads(FILE.read_text())


def test_every_message_class_has_its_released_digest():
    assert digests() == PINNED["digests"]


@pytest.mark.parametrize(
    ("kind", "fields", "digest"),
    [
        ("STATUS", {"channel": "CH003", "state": "Running", "message": "m"}, "2c50252e139e7b7ea2cbf036949d431a"),
        ("STATUS", {"channel": "CH003", "state": "Running", "volts": 3}, "049e5a8f1e53c928e2e14b36f539a226"),
        ("REPORT", {"channel": "CH003", "record_path": "D:\\1.fud"}, "fa267eea096a760ebfb0c52873d23915"),
    ],
)
def test_a_cabinets_messages_have_their_released_digests(rig, kind, fields, digest):
    cabinet = rig.cabinet()
    cabinet.send(cabinet.message(kind, **fields) | {"msg_id": "A1"})
    assert rig.write(latest_write, cabinet.name).hex() == digest


def test_every_table_and_stored_field_keeps_its_name(rig):
    now = stored_fields()
    gone = [
        table + path
        for table, paths in PINNED["tables"].items()
        for path in paths.split() or [""]
        if table not in now or (path and path not in now[table])
    ]
    assert gone == []
