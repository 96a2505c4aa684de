"""Tests that need the packages of .ci/system-packages. `make system-test` runs them."""

import pytest

from tests.support.common import SECRET
from tests.support.process import Process

VIEWER = f'\n[[client]]\nid = "viewer"\nsecret = "{SECRET}"\n'


@pytest.fixture
def start(tmp_path):
    """`start(toml)` runs a gateway that also has the read-only client `viewer`."""
    process = Process(tmp_path)
    yield lambda toml="": process.configure(toml + VIEWER) or process.start()
    process.kill()
