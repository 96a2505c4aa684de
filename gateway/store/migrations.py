"""The store's format version, and the way from each version to the next."""

import secrets
from collections.abc import Callable, Mapping

import msgspec

from gateway.base.errors import SetupError
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View

FORMAT = 2

Migration = Callable[[Transaction], None]
MIGRATIONS: Mapping[int, Migration] = {
    1: lambda txn: None,  # format 2 only adds tables and fields, which the code of format 1 would ignore
}
"""From a format to the next. All the steps of an upgrade share one commit."""


class Identity(msgspec.Struct):
    """The store's format, and its secret."""

    format: int
    secret: bytes  # signs access tokens


class _Format(msgspec.Struct):
    """All that a later version is sure to have kept of the identity."""

    format: int


IDENTITY = Table("identity", Identity)
_FORMAT = Table(IDENTITY.name, _Format)


def check_format(view: View, current: int = FORMAT) -> None:
    identity = _FORMAT.get(view, ())
    if identity and identity.format > current:
        raise SetupError(
            f"the store has format {identity.format}, from a newer mom-gateway, and this one reads up to "
            f"format {current}; it has been left as it is. Install the newer version, or restore an older backup"
        )


def migrate(txn: Transaction, current: int = FORMAT, steps: Mapping[int, Migration] = MIGRATIONS) -> None:
    """Bring a new or older store to the current format."""
    check_format(txn, current)
    identity = IDENTITY.get(txn, ())
    if identity is None:
        IDENTITY.put(txn, (), Identity(current, secrets.token_bytes(32)))
    elif identity.format < current:
        for version in range(identity.format, current):
            steps[version](txn)
        IDENTITY.put(txn, (), Identity(current, identity.secret))
