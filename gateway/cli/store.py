"""Commands that work on the store's files."""

from pathlib import Path

import click

from gateway.cli.context import with_settings
from gateway.config.settings import Settings
from gateway.store import backup as backups


@click.command()
@click.argument("file", type=Path)
@with_settings
def backup(settings: Settings, file: Path) -> None:
    """Copy the store to FILE. The copy is consistent, also while the gateway runs."""
    backups.back_up(settings.data_dir, file)
    click.echo(f"Backed up {file.stat().st_size:,} bytes to {file}")


@click.command()
@click.argument("file", type=Path)
@with_settings
def restore(settings: Settings, file: Path) -> None:
    """Put the backup FILE in place of the store. Stop the gateway first. The old store is kept."""
    aside = backups.restore(settings, file)
    click.echo(f"Restored {file}" + (f"; the old store is now in {aside}" if aside else ""))
