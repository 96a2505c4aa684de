"""The settings of a destination of the kind `postgres`."""

import math
import re

from gateway.plugin import Secret, TlsSettings


class PostgresSettings(TlsSettings, frozen=True, kw_only=True):
    """The settings of a destination of the kind `postgres`. The URL is libpq's, and may hold the password."""

    url: Secret
    username: str = ""
    password: Secret | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_tls(True, "postgresql")
        if not self.url.startswith(("postgresql://", "postgres://")):
            raise ValueError("url is not PostgreSQL's; write postgresql://user@host/database")
        # libpq would take a part of such a password for the host, and quote it in its errors.
        if re.search("[/@].*@", self.url.partition("://")[2].partition("?")[0]):
            raise ValueError("url has @ or / in its login; percent-encode it, or use username and password")

    def overrides(self) -> dict[str, str]:
        """The parameters of libpq that these settings put in the place of the URL's."""
        files = {"sslrootcert": self.ca_file, "sslcert": self.cert_file, "sslkey": self.key_file or self.cert_file}
        given = {"user": self.username, "password": self.password, **files}
        return {name: str(value) for name, value in given.items() if value}

    def defaults(self) -> dict[str, str]:
        """Those that the URL can change."""
        usual = {"application_name": "mom-gateway", "connect_timeout": str(math.ceil(min(self.timeout_s, 10)))}
        return usual | ({"sslmode": "verify-full"} if self.ca_file else {})
