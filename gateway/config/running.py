"""What a running gateway leaves in its data folder, so that the command line can find it."""

import re
from pathlib import Path

import msgspec
from twisted.internet.endpoints import _parse


class Address(msgspec.Struct, frozen=True):
    """How a listener is reached from this machine."""

    host: str = "127.0.0.1"
    port: int = 0
    tls: bool = False
    certificate: str = ""  # the file that the listener's own certificate is in
    socket: str = ""  # the path of a Unix socket, in place of a host and a port

    @classmethod
    def of(cls, endpoint: str, host: str = "", port: int = 0) -> "Address":
        """Read an endpoint. `host` and `port` are those that it was bound to, if that is known."""
        (kind, *plain), named = _parse(endpoint)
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


class Running(msgspec.Struct):
    config: str  # the settings file, if there is one
    listeners: dict[str, Address]

    @classmethod
    def read(cls, data_dir: Path) -> "Running | None":
        try:
            return msgspec.json.decode(_file(data_dir).read_bytes(), type=cls)
        except (OSError, msgspec.DecodeError):
            return None

    def write(self, data_dir: Path) -> None:
        _file(data_dir).write_bytes(msgspec.json.encode(self))

    @staticmethod
    def erase(data_dir: Path) -> None:
        _file(data_dir).unlink(missing_ok=True)


def _file(data_dir: Path) -> Path:
    return data_dir / "running.json"
