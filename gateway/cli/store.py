"""Commands that back up, restore and verify the store."""

import os
import sys
import tempfile
from pathlib import Path

import click

from gateway.base.errors import SetupError
from gateway.cli.context import with_settings
from gateway.cli.output import json_option, print_json, working
from gateway.config.settings import Settings
from gateway.store import backup as backups
from gateway.store.environment import store_folder, take_lock

_EXISTING = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command()
@click.argument("file", type=Path)
@json_option
@with_settings
def backup(settings: Settings, file: Path, as_json: bool) -> None:
    """Copy the store to FILE. The copy is consistent, also while the gateway runs."""
    if file.is_dir():
        raise SetupError(f"{file} is a folder; name a new file in it, such as {file / 'gateway.mdb'}")
    if not file.parent.is_dir():
        raise SetupError(f"there is no folder {file.parent}; make it, or mount its disk")
    with working("Backing up"):
        backups.back_up(settings.data_dir, file)
    size = file.stat().st_size
    if as_json:
        return print_json({"file": str(file), "bytes": size})
    return click.echo(f"Backed up {size:,} bytes to {file}")


@click.command()
@click.argument("file", type=_EXISTING)
@json_option
@with_settings
def restore(settings: Settings, file: Path, as_json: bool) -> None:
    """Put the backup FILE in place of the store. Stop the gateway first. The old store is kept."""
    with working("Checking and restoring"):
        aside = backups.restore(settings, file)
    if os.geteuid() == 0:  # or the service could not open what root has restored
        owner, folder = settings.data_dir.stat(), store_folder(settings.data_dir)
        for path in (settings.data_dir / "gateway.lock", *folder.iterdir(), folder):
            os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)
    if as_json:
        return print_json({"file": str(file), "old_store": str(aside) if aside else None})
    return click.echo(f"Restored {file}" + (f"; the old store is now in {aside}" if aside else ""))


@click.command()
@click.argument("file", type=_EXISTING, required=False)
@json_option
@with_settings
def verify(settings: Settings, file: Path | None, as_json: bool) -> None:
    """Read every page of the backup FILE, or of the store. The exit code is 1 if any is damaged.

    While the gateway runs, a temporary copy of its store is checked, which needs as much disk space again.
    """
    with working("Verifying"):
        problems = backups.verify(file) if file else _verify_store(settings.data_dir)
    subject = file or store_folder(settings.data_dir)
    if as_json:
        print_json({"ok": not problems, "problems": problems})
    else:
        click.echo("\n  ".join([f"{subject} is {'damaged:' if problems else 'sound'}", *problems]))
    if problems:
        sys.exit(1)


def _verify_store(data_dir: Path) -> list[str]:
    file = store_folder(data_dir) / "data.mdb"
    if not file.exists():
        raise SetupError(f"there is no store in {data_dir}; name the gateway's settings with --config")
    try:
        lock = take_lock(data_dir)
    except SetupError:
        with tempfile.TemporaryDirectory(prefix=".verify-", dir=data_dir) as scratch:
            backups.back_up(data_dir, Path(scratch, "copy"))
            return backups.verify(Path(scratch, "copy"))
    with lock:
        return backups.verify(file)
