import socket
import subprocess
import sys

import lmdb
import pytest

from gateway.base.errors import SetupError
from gateway.history.backup import restore
from gateway.plugin import Table
from gateway.store import backup, migrations
from gateway.store.environment import take_lock
from gateway.store.migrations import IDENTITY, Identity

NOTES = Table("test.notes", str)
GROW = """
import msgpack, pathlib
from gateway.store.environment import Changes, Environment
environment = Environment(pathlib.Path("var"), 2**26)
environment.open()
environment.commit(Changes({b"large": msgpack.packb(bytes(2**24))}))
"""


def fill(txn, count=300):
    for n in range(count):
        NOTES.put(txn, n, "x" * 500)
        txn.emit("test.noted", "s", {})


def store_file(rig):
    return rig.folder / "var/store/data.mdb"


@pytest.mark.parametrize(
    "damage",
    [lambda raw: bytes(len(raw)), lambda raw: b"", lambda raw: raw[:8192], lambda raw: raw[: len(raw) // 2]],
    ids=["zeroed", "empty", "only the meta pages", "cut in half"],
)
def test_a_damaged_store_is_named_and_left_as_it_is(rig, damage):
    rig.write(fill)
    rig.kill()
    damaged = damage(store_file(rig).read_bytes())
    store_file(rig).write_bytes(damaged)
    with pytest.raises(SetupError, match=r"damaged.*mom-gateway restore"):
        rig.start()
    assert store_file(rig).read_bytes() == damaged
    assert backup.verify(store_file(rig))


def test_a_store_in_use_is_locked(rig):
    with pytest.raises(SetupError, match="another gateway"):
        take_lock(rig.folder / "var")


def test_a_store_of_a_newer_format_is_refused_untouched(rig):
    rig.write(IDENTITY.put, (), Identity(migrations.FORMAT + 1, b""))
    rig.kill()
    before = store_file(rig).read_bytes()
    with pytest.raises(SetupError, match="newer mom-gateway"):
        rig.start()
    assert store_file(rig).read_bytes() == before


def test_migrations_run_in_order_and_all_or_nothing(rig):
    def step(name):
        return lambda txn: NOTES.put(txn, "steps", (NOTES.get(txn, "steps") or "") + name)

    now = migrations.FORMAT
    with pytest.raises(ZeroDivisionError):
        rig.write(migrations.migrate, now + 2, {now: step("a"), now + 1: lambda txn: 1 / 0})
    rig.write(migrations.migrate, now + 2, {now: step("a"), now + 1: step("b")})
    assert (NOTES.get(rig.view(), "steps"), IDENTITY.get(rig.view(), ()).format) == ("ab", now + 2)


def test_a_restore_keeps_the_old_store_and_never_reuses_a_sequence(rig, tmp_path):
    rig.write(fill)
    rig.kill()
    backup.back_up(rig.folder / "var", tmp_path / "saved")
    rig.start()
    rig.write(fill, 400)
    with pytest.raises(SetupError, match="locked"):
        restore(rig.settings(), tmp_path / "saved")
    rig.kill()
    aside = restore(rig.settings(), tmp_path / "saved")
    rig.start()
    rig.write(fill, 1)
    assert NOTES.count(rig.view()) == 300 and (aside / "data.mdb").exists()
    assert [each.type for each in rig.events()[299:]] == ["test.noted", "store.restored", "test.noted"]
    assert rig.events()[-1].sequence > 700


def test_the_store_may_grow_while_a_backup_begins(rig, tmp_path, monkeypatch):
    def open_and_fall_behind(*arguments, **options):
        monkeypatch.undo()
        env = lmdb.open(*arguments, **options)
        subprocess.run([sys.executable, "-c", GROW], cwd=rig.folder, check=True)
        return env

    rig.kill()
    monkeypatch.setattr(lmdb, "open", open_and_fall_behind)
    backup.back_up(rig.folder / "var", tmp_path / "saved")
    assert (tmp_path / "saved").stat().st_size > 2**24 and not backup.verify(tmp_path / "saved")


def test_a_backup_to_a_disk_that_fails_says_so_and_leaves_nothing(rig, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    rig.write(NOTES.put, "large", "x" * 5_000_000)
    rig.kill()
    monkeypatch.setattr("os.fdatasync", full)
    (tmp_path / "stick").mkdir()
    with pytest.raises(SetupError, match=r"cannot back up.*No space left"):
        backup.back_up(rig.folder / "var", tmp_path / "stick/saved")
    assert list((tmp_path / "stick").iterdir()) == []


def test_a_bad_backup_replaces_nothing(rig, tmp_path):
    rig.kill()
    before = store_file(rig).read_bytes()
    (tmp_path / "saved").write_bytes(b"not a store" * 2000)
    with pytest.raises(SetupError, match="not a sound backup"):
        restore(rig.settings(), tmp_path / "saved")
    with pytest.raises(SetupError, match="exists already"):
        backup.back_up(rig.folder / "var", tmp_path / "saved")
    assert store_file(rig).read_bytes() == before


def test_a_second_restore_under_a_clock_that_was_reset_reuses_no_sequence(rig, tmp_path, monkeypatch):
    rig.kill()
    backup.back_up(rig.folder / "var", tmp_path / "saved")
    sequences = []
    for clock_s in (2e9, 5):
        monkeypatch.setattr(backup.Runtime, "now", lambda self, clock_s=clock_s: clock_s)
        restore(rig.settings(), tmp_path / "saved")
        rig.start()
        rig.restart()
        sequences += [each.sequence for each in rig.events() if each.type == "store.restored"]
        rig.kill()
    assert sequences == [2 * 10**15 + 1, 2 * 10**15 + 10**9 + 2]


def test_the_default_gateway_id_stays_with_the_store_and_its_backup(make_rig, tmp_path, monkeypatch):
    def start_on(host_name):
        monkeypatch.setattr(socket, "gethostname", lambda: host_name)
        return make_rig(top="# no gateway_id\n")

    first = start_on("first")
    first.kill()
    backup.back_up(first.folder / "var", tmp_path / "saved")
    spare = start_on("spare")
    first.start()
    assert (first.gateway.id, spare.gateway.id) == ("first", "spare")
    spare.kill()
    restore(spare.settings(), tmp_path / "saved")
    spare.start()
    assert spare.gateway.events.source == "/gateways/first"
