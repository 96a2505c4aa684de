"""What a release stored opens, whole, in this version. When one of these fails, write a migration."""

import json
import tarfile
import tomllib
from contextlib import closing

import lmdb
import msgpack
import pytest

from gateway.base.metrics import Metrics
from gateway.config.load import parse_settings
from gateway.service.discovery import schema_of
from gateway.store.backup import verify
from gateway.store.encoding import pack, pack_key
from gateway.store.migrations import FORMAT, IDENTITY
from gateway.store.store import Store
from gateway.store.table import PackedTable
from gateway.store.writer import InlineWriter
from tests.stored.generate import CLOCK_AHEAD_S, FIXTURES
from tests.stored.office import Office, census, page, queues, records
from tests.stored.specimens import specimen, tables
from tests.support.common import settings_text
from tests.support.process import Process
from tests.support.rig import FakeRuntime, plugins

ARCHIVES = sorted(FIXTURES.glob("*.tar.xz"))


def unpack(archive, folder):
    with tarfile.open(archive) as opened:
        opened.extractall(folder, filter="data")
    return json.loads((folder / "expected.json").read_text())


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.name)
def expected(request, tmp_path):
    return unpack(request.param, tmp_path)


def losses(old, new, path=""):
    """The places where `new` lacks or changes something of `old`. It may have more fields."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [loss for key in old for loss in losses(old[key], new.get(key, ...), f"{path}/{key}")]
    if isinstance(old, list) and isinstance(new, list) and len(new) >= len(old):
        return [loss for index, each in enumerate(old) for loss in losses(each, new[index], f"{path}/{index}")]
    return [] if old == new else [f"{path}: {old!r} became {new!r}"]


def test_a_loss_is_told_from_an_addition():
    assert not losses({"a": [1, {"b": None}]}, {"a": [1, {"b": None, "c": 3}, 4], "d": 5})
    assert len(losses({"a": None, "b": [1, 2], "c": {"d": 1}}, {"b": [1], "c": {"d": 2}})) == 3


def test_the_current_format_has_a_fixture_with_every_kind_of_queue(rig, tmp_path):
    made = [unpack(archive, tmp_path / archive.name) for archive in ARCHIVES]
    found = [queue for each in made if each["format"] == FORMAT for queue in each["queues"].values()]
    assert {queue["kind"] for queue in found if queue["backlog"]} > set(rig.gateway.kinds)
    assert any(queue["dead_letters"] for queue in found) and any(queue["held"] for queue in found)


def test_the_next_fixture_can_hold_a_record_of_every_table(rig):
    for table in tables().values():
        assert PackedTable(table).decode(pack(specimen(table))) == specimen(table), table.name


@pytest.mark.parametrize("part", ["shift", "specimens"])
def test_every_record_is_read_with_all_its_fields(rig, expected, tmp_path, part):
    assert not verify(tmp_path / part / "var/store/data.mdb")
    settings = parse_settings(tomllib.loads(settings_text()), schema_of(plugins()), tmp_path / part)
    with closing(Store(settings, FakeRuntime(), InlineWriter(), Metrics())) as store:
        store.open()
        known = tables()
        assert expected["format"] < FORMAT or census(store) == expected[part]
        for name, raw in records(store):
            assert name in known, f"nothing reads the table {name} any more"
            again = pack(PackedTable(known[name]).decode(raw))
            assert not losses(*(msgpack.unpackb(each, strict_map_key=False) for each in (raw, again)), name)


def test_the_gateway_shows_what_it_showed_and_delivers_what_it_owed(expected, tmp_path):
    office = Office()
    with office.gateway(tmp_path / "shift", ahead_s=CLOCK_AHEAD_S) as rig:
        assert not losses(expected["pages"], {path: page(rig, path) for path in expected["pages"]})
        assert not losses(expected["events"], page(rig, "events?limit=1000")["items"])
        now = queues(rig)
        for name, queue in expected["queues"].items():
            assert all(now[name][field] >= queue[field] for field in ("backlog", "dead_letters", "held")), name
        heard = office.drain(rig)
    assert len(expected["owed"]) == len(expected["queues"]) - 1  # one has left the settings, and keeps its backlog
    for name, owed in expected["owed"].items():
        assert owed and [each for each in heard[name] if each in owed] == owed, name


def test_a_store_from_a_newer_version_is_refused_untouched(tmp_path):
    unpack(ARCHIVES[-1], tmp_path)
    process, file = Process(tmp_path / "shift"), tmp_path / "shift/var/store/data.mdb"
    with lmdb.open(str(file.parent), 2**26, max_dbs=3) as env, env.begin(write=True) as txn:
        identity = {"format": FORMAT + 1, "secret": b"", "a new field": 1}
        txn.put(pack_key(IDENTITY.name), pack(identity), db=env.open_db(b"records", txn))
        txn.put(pack_key("journal.head"), pack("in a new shape"), db=env.open_db(b"records", txn))
        txn.put(b"key", b"\x01", db=env.open_db(b"a new database", txn))
    before = file.read_bytes()
    assert process.launch().child.wait(100) == 1
    assert "newer mom-gateway" in process.output and "Traceback" not in process.output, process.output
    assert file.read_bytes() == before
