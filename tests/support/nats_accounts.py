"""An operator, an account and its users, as NATS's own `nsc` would issue them."""

import json
import os
import time
from base64 import urlsafe_b64encode

import nkeys

UNLIMITED = {"subs": -1, "data": -1, "payload": -1}


class Accounts:
    """`config` is for a server, which then admits only users from `credentials()`."""

    def __init__(self, **limits):
        operator, system = _key(nkeys.PREFIX_BYTE_OPERATOR), _key(nkeys.PREFIX_BYTE_ACCOUNT)
        self._account = _key(nkeys.PREFIX_BYTE_ACCOUNT)
        room = {"conn": -1, "disk_storage": -1, "mem_storage": -1, "streams": -1, "consumer": -1}
        preload = {
            _name(system): _jwt(operator, system, "account"),
            _name(self._account): _jwt(operator, self._account, "account", limits=UNLIMITED | room | limits),
        }
        self.config = (
            f"operator: {_jwt(operator, operator, 'operator')}\nsystem_account: {_name(system)}\n"
            f"resolver: MEMORY\nresolver_preload: {json.dumps(preload)}\n"
        )

    def credentials(self, **claims):
        """The text of a new user's `.creds` file."""
        user = _key(nkeys.PREFIX_BYTE_USER)
        parts = {"NATS USER JWT": _jwt(self._account, user, "user", **UNLIMITED, **claims)}
        parts["USER NKEY SEED"] = user.seed.decode()
        return "\n".join(f"-----BEGIN {name}-----\n{text}\n------END {name}------\n" for name, text in parts.items())


def _key(kind):
    return nkeys.from_seed(nkeys.encode_seed(os.urandom(32), kind))


def _name(key):
    return key.public_key.decode()


def _jwt(issuer, subject, kind, **claims):
    body = {"iat": int(time.time()), "iss": _name(issuer), "sub": _name(subject), "name": kind}
    parts = [{"typ": "JWT", "alg": "ed25519-nkey"}, body | {"nats": {"type": kind, "version": 2, **claims}}]
    signed = b".".join(urlsafe_b64encode(json.dumps(part).encode()).rstrip(b"=") for part in parts)
    return (signed + b"." + urlsafe_b64encode(issuer.sign(signed)).rstrip(b"=")).decode()
