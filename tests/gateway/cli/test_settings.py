import json
import os
import re
from pathlib import Path

import pytest

from gateway.config.admin import ensure_admin
from gateway.service.runfile import RunFile
from tests.support.common import CLIENTS, destination
from tests.support.process import wait_until

FILE = Path("gateway.toml")
NOTEPAD = ["utf-8", "utf-8-sig", "utf-16", "gb18030"]


def test_init_writes_a_private_file_that_passes_the_check_and_is_never_overwritten(cli):
    secret = re.search(r"admin / (\w+)", cli("init", "--id", '线 "1"', "--data", "D:\\x").stdout)[1]
    assert secret in FILE.read_text() and FILE.stat().st_mode & 0o777 == 0o600
    assert json.loads(cli("check", "--json").stdout)["gateway_id"] == '线 "1"'
    assert not Path("var").exists()
    again = cli("init")
    assert (again.exit_code, "exists already" in again.stderr, secret in FILE.read_text()) == (1, True, True)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[store]\nmax_size = 10", 'store: there is no setting "max_size"; did you mean "max_size_mb"?'),
        (destination("mes", "mes:9000"), 'destination "mes": url has no scheme'),
        (destination("mes", "https://mes", ca_file="gone.pem"), "gone.pem"),
        ('[listen]\napi = "8081"', "listen.api"),
        ('[listen]\napi = "ssl:8443:privateKey=gone.pem"', "gone.pem"),
        ('[listen]\napi = "tcp:8080"', "both use port 8080"),
        ('[listen]\napi = "tcp:80800"', "no port 80800"),
        ("gateway_id = edge", "line 1"),
    ],
)
def test_check_names_the_fault(cli, text, words):
    FILE.write_text(text)
    result = cli("check", "--config", FILE)
    assert (result.exit_code, words in result.stderr) == (1, True), result.stderr
    assert json.loads(cli("check", "--json").stdout)["ok"] is False


def test_check_without_a_file_is_not_a_pass(cli):
    assert [cli("check").exit_code, cli("check", "--config", "gone.toml").exit_code] == [1, 1]


@pytest.mark.parametrize("encoding", NOTEPAD)
def test_a_file_from_notepad_is_checked_and_gets_a_client_in_its_own_encoding(cli, encoding):
    before = f'# 一号线\n{CLIENTS}\n[[equipment]]\ncode = "烘箱"'.replace("\n", "\r\n").encode(encoding)
    FILE.write_bytes(before)
    assert cli("check").exit_code == 0
    assert json.loads(cli("client", "add", "班长", "--write", "--json").stdout)["scopes"] == ["read", "write"]
    assert [each["id"] for each in json.loads(cli("client", "list", "--json").stdout)] == ["ops", "班长"]
    assert FILE.read_bytes().startswith(before)
    assert "\n" not in FILE.read_bytes().decode(encoding).replace("\r\n", "")
    assert cli("client", "add", "班长").exit_code == 1


def test_the_first_client_does_not_lock_the_administrator_out(cli):
    FILE.write_text("")
    Path("var").mkdir()
    admin = ensure_admin(Path("var"))
    assert cli("client", "add", "viewer").exit_code == 0
    assert admin.secret in FILE.read_text()


def test_reload_signals_no_program_that_inherited_the_number_of_a_dead_gateway(cli):
    Path("var").mkdir()
    RunFile("").write(Path("var"))
    assert RunFile.read(Path("var")).pid == os.getpid()
    assert cli("reload").exit_code == 3


def test_a_running_gateway_takes_new_clients_and_reports_a_faulty_file(cli, make_process):
    process = make_process('[[client]]\nid = "hidden"\nsecret_env = "ONLY_FOR_THE_SERVICE"\n')
    process.env["ONLY_FOR_THE_SERVICE"] = "s"
    process.start()
    wait_until((process.folder / "var/running.json").exists)
    here, there = ("--data", process.folder / "var"), ("--url", f"http://127.0.0.1:{process.ports['api']}")
    secret = json.loads(cli("client", "add", "guest", "--json", *here).stdout)["secret"]
    assert cli("status", *there, "--client", "guest", "--secret", secret).exit_code == 0
    assert "secret is wrong" in cli("status", *there, "--client", "guest", "--secret", "guess").stderr
    assert cli("status", *there).exit_code == 2

    process.configure("[[destination]]\nnmae = 'mes'")
    result = cli("reload", *here)
    assert (result.exit_code, 'did you mean "name"' in result.stderr) == (1, True)
    assert json.loads(cli("reload", "--json", *here).stdout)["ok"] is False
    assert "reload-failed" in cli("alarms", *here).stdout

    assert cli("backup", "copy", *here).exit_code == cli("verify", "copy").exit_code == 0
    assert cli("verify", *here).exit_code == 0
    process.kill()
    assert cli("status", *here).exit_code == 3
    assert cli("restore", "copy", *here).exit_code == cli("verify", *here).exit_code == 0
    Path("copy").write_bytes(Path("copy").read_bytes()[:-4096] + b"\xff" * 4096)
    assert json.loads(cli("verify", "copy", "--json").stdout)["ok"] is False
    assert cli("verify", "copy").exit_code == 1
