"""The administrator's login, which is generated when the settings have no `[[client]]`."""

import os
import secrets
import tomllib
from pathlib import Path

from gateway.base.errors import SetupError
from gateway.config.settings import Client, Secret


def credentials_file(data_dir: Path) -> Path:
    return data_dir / "admin-credentials.toml"


def read_admin(data_dir: Path) -> Client:
    path = credentials_file(data_dir)
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        return Client(id=table["id"], secret=Secret(table["secret"]), scopes=("read", "write"), roles=("ADMIN",))
    except (OSError, ValueError, KeyError) as error:
        raise SetupError(f"cannot read {path}: {error}; without the file, the next start writes a new one") from None


def ensure_admin(data_dir: Path) -> Client:
    """Read the credentials, after writing them on the first start."""
    path = credentials_file(data_dir)
    if not path.exists():
        draft = path.with_suffix(".new")
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as file:
            file.write(f'id = "admin"\nsecret = "{secrets.token_hex(20)}"\n')
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    return read_admin(data_dir)
