from pathlib import Path

import pytest
from click.testing import CliRunner
from twisted.internet.threads import deferToThread

from gateway.cli.main import main
from gateway.service.runfile import Address, RunFile
from tests.support.common import settings_text


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """`cli("status", "--json")` runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gateway.cli.context.USUAL_FILES", (Path("gateway.toml"),))
    return lambda *arguments: CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def on(cli):
    """`await on(live, "status")` runs it against a gateway in this process."""

    def run(live, *arguments):
        config = live.folder / "gateway.toml"
        config.write_text(settings_text(live.toml, live.top, live.ports.values()))
        RunFile(str(config), listeners={"api": Address(port=live.ports["api"])}).write(live.folder / "var")
        return deferToThread(cli, *arguments, "--data", live.folder / "var")

    return run
