"""What every subcommand shares: finding the gateway's settings, and failing with one message."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from pathlib import Path
from typing import Any, NamedTuple

import click
from msgspec import structs

from gateway.base.errors import Refusal, SetupError
from gateway.config.load import Schema, parse_section, parse_settings, read_document
from gateway.config.settings import Client, Listen, Settings
from gateway.service.runfile import RunFile

USUAL_FILES = (Path("gateway.toml"), Path("/etc/mom-gateway/gateway.toml"))
_NEEDED = ("gateway_id", "data_dir", "timezone", "listen", "store", "history", "limits")


def usual_file() -> Path | None:
    return next(filter(os.path.exists, USUAL_FILES), None)


class LocalGateway(NamedTuple):
    """The settings file and data folder of a gateway on this machine."""

    config: Path | None
    data: Path | None

    @classmethod
    def find(cls, config: Path | None, data: Path | None) -> "LocalGateway":
        if config:
            return cls(config, data)
        if running := RunFile.read(data or Path("var")):
            return cls(Path(running.config) if running.config else None, data or Path("var"))
        return cls(None if data else usual_file(), data)

    def settings(self) -> Settings:
        """Enough of the settings to find the store and the API.

        The service's secrets are often out of this shell's reach, and a fault in a destination is when
        `status` is wanted most. So destinations and plugins are left out, as are clients that cannot be read.
        """
        folder = self.config.absolute().parent if self.config else Path.cwd()
        try:
            document = read_document(self.config) if self.config else {}
            needed = {key: document[key] for key in _NEEDED if key in document}
            listen = needed.get("listen")
            others = set(listen) - set(Listen.__struct_fields__) if isinstance(listen, dict) else ()
            settings = parse_settings(needed, Schema(listeners=dict.fromkeys(others, "")), folder)
        except SetupError as error:
            raise SetupError(f"{self.config}: {error}") from None
        clients, tables = [], document.get("client")
        for table in tables if isinstance(tables, list) else ():
            with suppress(SetupError):
                clients.append(parse_section(table, Client, folder, "client"))
        data_dir = self.data.absolute() if self.data else settings.data_dir
        return structs.replace(settings, client=tuple(clients), data_dir=data_dir)


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn the faults that are the user's to mend into one line and the exit code 1."""
    try:
        yield
    except (SetupError, Refusal) as error:
        raise click.ClickException(str(error)) from None
    except BrokenPipeError:
        raise
    except OSError as error:
        raise click.ClickException(f"{error.filename}: {error.strerror}" if error.filename else str(error)) from None


def with_local_gateway(command: Callable[..., None]) -> Callable[..., None]:
    """Add `--config` and `--data`, and pass a `local` in their place."""

    @click.option(
        "--config",
        "-c",
        type=Path,
        metavar="FILE",
        envvar="MOM_GATEWAY_CONFIG",
        help="The gateway's settings. [default: ./gateway.toml or /etc/mom-gateway/gateway.toml]",
    )
    @click.option("--data", type=Path, metavar="DIR", help="The gateway's data folder, if the settings do not name it.")
    @wraps(command)
    def run(config: Path | None, data: Path | None, **options: Any) -> None:
        with plain_errors():
            command(local=LocalGateway.find(config, data), **options)

    return run


def with_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Add `--config` and `--data`, and pass the `settings` of `LocalGateway.settings` in their place."""

    @with_local_gateway
    @wraps(command)
    def run(local: LocalGateway, **options: Any) -> None:
        command(settings=local.settings(), **options)

    return run
