from pathlib import Path

import pytest

from gateway.base.errors import SetupError
from gateway.config.load import load_settings, read_document
from gateway.service.discovery import schema_of
from tests.support.rig import plugins

MES = '[[destination]]\nname = "mes"\n'
URL = 'url = "http://127.0.0.1:9/"\n'


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **overrides):
        (tmp_path / "gateway.toml").write_bytes(text.encode(encoding))
        return load_settings(tmp_path / "gateway.toml", schema_of(plugins()), overrides)

    return load


def test_every_setting_has_a_default():
    settings = load_settings(None, schema_of(plugins()))
    assert (settings.listen.endpoints()["tpt"], settings.store.max_size_mb) == ("tcp:50200", 8192)
    assert settings.data_dir == Path.cwd() / "var"


def test_the_example_is_valid():
    example = Path(__file__).parents[3] / "conf/gateway.toml"
    assert load_settings(example, schema_of(plugins())).listen.devices == "tcp:8080"


def test_paths_are_relative_to_the_file_and_flags_win(load, tmp_path):
    settings = load('data_dir = "here"\n[listen]\ntpt = "tcp:1"', **{"listen.tpt": "tcp:2"})
    assert (settings.data_dir, settings.listen.endpoints()["tpt"]) == (tmp_path / "here", "tcp:2")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "gb18030"])
def test_a_file_from_notepad_is_read(load, encoding):
    assert load('gateway_id = "一号线"\r\n[store]\r\nmax_size_mb = 64\r\n', encoding).gateway_id == "一号线"


def test_a_secret_has_three_forms_and_is_never_shown(load, tmp_path, monkeypatch):
    monkeypatch.setenv("OPS_SECRET", "two")
    (tmp_path / "secret").write_text("three\n")
    forms = ['secret = "one"', 'secret_env = "OPS_SECRET"', 'secret_file = "secret"']
    settings = load("".join(f'[[client]]\nid = "c{n}"\n{form}\n' for n, form in enumerate(forms)))
    assert [client.secret for client in settings.client] == ["one", "two", "three"]
    assert "three" not in repr(settings.client)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("[store]\nmax_size = 5", 'store: there is no setting "max_size"; did you mean "max_size_mb"?'),
        ("[stoer]", 'did you mean "store"?'),
        ('[store]\nmax_size_mb = "big"', "store: max_size_mb: expected a whole number, got text in quotes"),
        ("[store]\nmax_size_mb = 0", "max_size_mb: expected a whole number >= 4"),
        ('[store]\ndata_dir = "x"', "move it to the top of the file"),
        ('timezone = "Mars/Olympus"', 'timezone "Mars/Olympus" is unknown'),
        ('unknown_equipment = "deny"', 'choose from "refuse", "register"'),
        ('[listen]\nallow = ["lan"]', '"lan" is not a network'),
        ('[tpt]\ncode_page = "ansi-ish"', "tpt: code_page"),
        ('data_dir = "C:\\gateway"', "single quotes"),
        (MES + 'url = "mes.local"', 'destination "mes": url has no scheme; write http://…'),
        (MES, 'destination "mes": url is missing'),
        (MES + URL + 'kind = "ftp"', 'kind "ftp" is unknown; choose from'),
        (MES + URL + 'token = "t"\nusername = "u"', "keep one"),
        (MES + URL + 'token_env = "NO_SUCH_VARIABLE"', "no variable NO_SUCH_VARIABLE"),
        (MES + URL + 'headers = {"X-A" = "a\\nb"}', "cannot be sent as a header"),
        ((MES + URL) * 2, 'destination "mes" occurs 2 times'),
        ('[destination]\nname = "mes"', "with double brackets"),
        ('[[client]]\nid = "a"\nsecret = ""', 'client "a": secret is empty'),
    ],
)
def test_a_fault_is_named_with_its_remedy(load, text, complaint):
    with pytest.raises(SetupError) as raised:
        load(text)
    assert complaint in str(raised.value) and "gateway.toml" in str(raised.value)


@pytest.mark.parametrize(
    ("line", "named"),
    [("a = “b”", "left double quotation mark"), ("a =\u00a01", "no-break space"), ("a ＝ 1", "fullwidth equals sign")],
)
def test_a_character_that_only_looks_right_is_named(tmp_path, line, named):
    (path := tmp_path / "gateway.toml").write_text(f"# 设置\r\n{line}\r\n", encoding="utf-8")
    with pytest.raises(SetupError, match=f"line 2.*{named}"):
        read_document(path)


@pytest.mark.parametrize("content", [b"", b" \r\n", b"\xef\xbb\xbf", b"\0" * 64])
def test_a_file_that_has_lost_its_content_is_not_taken_for_the_defaults(tmp_path, content):
    (tmp_path / "gateway.toml").write_bytes(content)
    with pytest.raises(SetupError, match=r"gateway.toml: is (empty|not)"):
        load_settings(tmp_path / "gateway.toml", schema_of(plugins()))
