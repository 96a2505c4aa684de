"""What every subcommand shares: finding the settings, and failing with one message."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from gateway.config.load import load_settings
from gateway.config.settings import Settings
from gateway.discovery import installed_plugins, schema_of
from gateway.errors import SetupError


def with_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Add `--config` and `--data`, and pass the loaded `settings` in their place."""

    @click.option("--config", "-c", type=Path, envvar="MOM_GATEWAY_CONFIG", help="The gateway's settings file.")
    @click.option("--data", type=Path, help="The gateway's data folder, if the settings do not name it.")
    @wraps(command)
    def run(config: Path | None, data: Path | None, **options: Any) -> None:
        overrides = {"data_dir": str(data.absolute())} if data else {}
        try:
            settings: Settings = load_settings(config, schema_of(installed_plugins()), overrides)
            command(settings=settings, **options)
        except SetupError as error:
            raise click.ClickException(str(error)) from None

    return run
