"""Password hashes. Both functions take tens of milliseconds on purpose: call them on a thread."""

import hashlib
import hmac
import secrets

from msgspec import Struct


class PasswordHash(Struct, frozen=True):
    """scrypt. The cost is stored with each hash, so that it can be raised for new ones."""

    salt: bytes
    digest: bytes
    n: int
    r: int
    p: int


_COST = (2**14, 8, 1)
_MATCHES_NOTHING = PasswordHash(bytes(16), b"", *_COST)


def hash_password(password: str) -> PasswordHash:
    salt = secrets.token_bytes(16)
    return PasswordHash(salt, _derive(password, salt, *_COST), *_COST)


def matches(password: str, known: PasswordHash | None) -> bool:
    """Takes as long without a hash as with one, so the time does not tell who has an account."""
    known = known or _MATCHES_NOTHING
    return hmac.compare_digest(_derive(password, known.salt, known.n, known.r, known.p), known.digest)


def _derive(password: str, salt: bytes, n: int, r: int, p: int) -> bytes:
    secret = password.encode(errors="surrogatepass")
    return hashlib.scrypt(secret, salt=salt, n=n, r=r, p=p, maxmem=256 * n * r, dklen=32)
