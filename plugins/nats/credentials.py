"""A `.creds` file. nats-py's own reader fails on Windows line ends, and loops for ever on a file of another kind."""

import re
from pathlib import Path

from gateway.intake.text import decode_text
from gateway.plugin import BadInput, SetupError

_PARTS = {"NATS USER JWT": r"[\w-]+\.[\w-]+\.[\w-]+", "USER NKEY SEED": r"SU[A-Z2-7]{56}"}


def read_credentials(path: Path) -> str:
    """The user's token and seed, in the one form that nats-py reads. Raises `SetupError`."""
    try:
        text = "".join(decode_text(path.read_bytes(), "latin-1")[0].split())
    except (OSError, BadInput) as error:
        raise SetupError(f"credentials_file: cannot read {path}: {error}") from None
    plain = ""
    for name, shape in _PARTS.items():
        found = re.search(f"BEGIN{name.replace(' ', '')}-+([^-].*?)-{{5,6}}END", text)
        if not found or not re.fullmatch(shape, found[1], re.ASCII):
            raise SetupError(f"credentials_file: {path} has no whole {name}; write it with `nsc generate creds`")
        plain += f"-----BEGIN {name}-----\n{found[1]}\n"
    return plain
