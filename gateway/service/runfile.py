"""What a running gateway leaves in its data folder, so that the command line can find it."""

import os
import re
from contextlib import suppress
from pathlib import Path

import msgspec

from gateway.base.errors import SetupError
from gateway.net.twisted_private import parse_endpoint


class Address(msgspec.Struct, frozen=True):
    """How a listener is reached from this machine."""

    host: str = "127.0.0.1"
    port: int = 0
    tls: bool = False
    certificate: str = ""  # the file that the listener's own certificate is in
    socket: str = ""  # the path of a Unix socket, in place of a host and a port

    @classmethod
    def of(cls, endpoint: str, bound: object = None) -> "Address":
        """Read an endpoint. `bound` is the Twisted address that it listens on, if that is known."""
        host, port = getattr(bound, "host", ""), getattr(bound, "port", 0)
        (kind, *plain), named = parse_endpoint(endpoint)
        first = plain[0] if plain else ""
        if kind == "unix":
            return cls(socket=str(Path(named.get("address", first)).absolute()))
        host, given = host or named.get("interface", ""), named.get("port", first)
        host = {"": "::1" if kind == "tcp6" else "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        port = port or (int(given) if re.fullmatch(r"[0-9]{1,5}", given) else 0)
        if kind != "ssl":
            return cls(host, port, tls=kind == "tls")
        return cls(host, port, True, str(Path(named.get("certKey", named.get("privateKey", "server.pem"))).absolute()))

    @property
    def url(self) -> str:
        if self.socket:
            return f"unix:{self.socket}"
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'https' if self.tls else 'http'}://{host}:{self.port}"


class Reloaded(msgspec.Struct):
    """The outcome of a reload."""

    fault: str = ""  # why the old settings are still running
    needs_restart: tuple[str, ...] = ()  # settings that changed in the file, and cannot while the gateway runs


class RunFile(msgspec.Struct):
    """The content of running.json: the process, its listeners and its last reload."""

    config: str  # the settings file, if there is one
    pid: int = 0
    listeners: dict[str, Address] = msgspec.field(default_factory=dict)
    reloads: int = 0
    last_reload: Reloaded | None = None

    @classmethod
    def read(cls, data_dir: Path) -> "RunFile | None":
        """A gateway that was killed leaves this behind."""
        try:
            return msgspec.json.decode(_file(data_dir).read_bytes(), type=cls)
        except (OSError, msgspec.DecodeError):
            return None

    def write(self, data_dir: Path) -> None:
        """A full disk is no reason to stop: the command line then goes by the settings."""
        self.pid, draft = os.getpid(), _file(data_dir).with_suffix(".new")
        with suppress(OSError):
            draft.write_bytes(msgspec.json.encode(self))
            draft.replace(_file(data_dir))

    @staticmethod
    def erase(data_dir: Path) -> None:
        with suppress(OSError):
            _file(data_dir).unlink()

    def is_alive(self, data_dir: Path) -> bool:
        """Whether `pid` is still this gateway, and not another program that has been given its number."""
        try:
            descriptors = list(Path(f"/proc/{self.pid}/fd").iterdir())
        except FileNotFoundError:
            return False
        except PermissionError:
            raise SetupError("the gateway belongs to another user; reload it as that user, or as root") from None
        for descriptor in descriptors:
            with suppress(OSError):
                if descriptor.samefile(data_dir / "gateway.lock"):
                    return True
        return False


def _file(data_dir: Path) -> Path:
    return data_dir / "running.json"
