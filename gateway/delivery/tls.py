"""TLS for the client libraries that use Python's own `ssl` module."""

import re
import ssl
from pathlib import Path

from gateway.base.errors import SetupError
from gateway.config.settings import DestinationSettings


class TlsSettings(DestinationSettings, frozen=True, kw_only=True):
    """Whom to trust, and the certificate to show. Without `ca_file`, the system's authorities are trusted."""

    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    def check_tls(self, secure: bool, scheme: str) -> None:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file is set without cert_file; add it")
        if (self.ca_file or self.cert_file) and not secure:
            raise ValueError(f"ca_file and cert_file need TLS, and url asks for none; write {scheme}://…")

    def tls_context(self) -> ssl.SSLContext:
        """Raises `SetupError` for a file that cannot be used."""
        try:
            context = ssl.create_default_context(cadata=_certificates(self.ca_file) if self.ca_file else None)
        except (OSError, ValueError) as error:
            raise SetupError(f"ca_file: cannot read certificates from {self.ca_file}: {error}") from None
        try:
            if self.cert_file:
                context.load_cert_chain(self.cert_file, self.key_file, password="")  # never ask at a terminal
        except OSError as error:
            files = " and ".join(str(each) for each in (self.cert_file, self.key_file) if each)
            raise SetupError(f"cert_file: cannot read a certificate and its plain key from {files}: {error}") from None
        return context


def _certificates(path: Path) -> str:
    """PEM is ASCII, so what Windows has saved as UTF-16 needs only its zeros dropped."""
    text = path.read_bytes().replace(b"\0", b"").decode("ascii", errors="ignore")
    found = re.findall(r"-----BEGIN CERTIFICATE-----.+?-----END CERTIFICATE-----", text, re.DOTALL)
    if not found:
        raise ValueError("it holds none in PEM form")
    return "\n".join(line.strip() for each in found for line in each.splitlines() if line.strip())
