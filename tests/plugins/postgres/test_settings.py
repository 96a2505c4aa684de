"""What needs no server. system_tests/ has the rest."""

import sys

import pytest

from gateway.plugin import SetupError
from tests.support.common import HOST, destination


@pytest.mark.parametrize(
    ("url", "settings", "complaint"),
    [
        (f"mysql://me:hidden@{HOST}:9/mom", {}, "write postgresql://"),
        (f"postgresql://me:a@hidden@{HOST}:9/mom", {}, "percent-encode"),
        (f"postgresql://me:a/hidden@{HOST}:9/mom", {}, "percent-encode"),
        (f"postgresql://me:hidden%zz@{HOST}:9/mom", {}, "url is not valid"),
        (f"postgresql://me:hidden@{HOST}:9/mom?ssl_mode=require", {}, "url is not valid"),
        (f"postgresql://{HOST}:9/mom", {"ca_file": "absent.pem"}, "ca_file: cannot read"),
    ],
)
def test_a_wrong_setting_is_named_without_the_password(make_rig, url, settings, complaint):
    with pytest.raises(SetupError, match=complaint) as error:
        make_rig(destination("db", url, "postgres", **settings))
    assert "hidden" not in str(error.value)


def test_a_missing_extra_is_named(make_rig, monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    with pytest.raises(SetupError, match=r'pip install "mom-gateway\[postgres\]"'):
        make_rig(destination("db", f"postgresql://{HOST}:9/mom", "postgres"))
