import json
import os
import re
import signal
import subprocess
from contextlib import contextmanager
from functools import partial

from gateway.cli.simulator_runner import simulators
from tests.support.process import BIN, SocketCabinet, wait_until

EVERY_PROTOCOL = {"tpt", "machine_integration", "inspection", "aii", "http", "modbus"}


@contextmanager
def running(output, *arguments, **environment):
    """A shell starts its background jobs with SIGINT ignored, and a child of such a test run would inherit that."""
    as_in_a_terminal = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with output.open("w") as file:
        child = subprocess.Popen(
            [BIN / "mom-gateway", *arguments],
            stdout=file,
            stderr=file,
            env=os.environ | environment,
            preexec_fn=as_in_a_terminal,
        )
    try:
        yield child
    finally:
        child.kill()
        child.wait()


def test_the_demo_runs_every_simulator_tells_its_login_and_leaves_nothing(tmp_path, cli):
    output, scratch = tmp_path / "output", tmp_path / "scratch"
    scratch.mkdir()
    with running(output, "demo", "--port", "0", "--speed", "3", TMPDIR=str(scratch)) as demo:
        url, secret = wait_until(
            lambda: re.search(r"Console +(\S+)\s+Login +demo / (\w+)", output.read_text())
        ).groups()

        def protocols():
            listed = cli("equipment", "--json", "--url", url, "--client", "demo", "--secret", secret)
            return {each["protocol"] for each in json.loads(listed.stdout) if each["online"]}

        wait_until(lambda: "on purpose" in output.read_text() and protocols() >= EVERY_PROTOCOL)
        demo.send_signal(signal.SIGINT)
        assert demo.wait(30) == 0, output.read_text()
    assert f"Simulating {', '.join(simulators())}." in output.read_text()
    assert re.search(r"channel\.state +\d", output.read_text()) and "Traceback" not in output.read_text()
    assert list(scratch.iterdir()) == []


def test_the_demo_keeps_out_of_a_folder_that_is_in_use(tmp_path, cli):
    (tmp_path / "store").mkdir()
    assert "is not empty" in cli("demo", "--data", tmp_path).stderr


def test_simulate_feeds_a_running_gateway_and_tail_follows(tmp_path, make_process, cli):
    process, output = make_process().start(), tmp_path / "output"
    assert "choose from" in cli("simulate", "lathe").stderr
    SocketCabinet(process.ports["tpt"], "EARLIER").close()
    with running(output, "tail", "--config", process.config, "--type", "equipment.registered") as tail:
        wait_until(lambda: "EARLIER" in output.read_text())
        with running(tmp_path / "simulated", "simulate", "tpt", "--yes", "--config", process.config) as simulate:
            wait_until(lambda: output.read_text().count("\n") == 4)
            simulate.send_signal(signal.SIGINT)
            assert simulate.wait(30) == 0
        assert process.cli("simulate", "tpt", "--yes", "--seconds", "0.1").returncode == 0
        tail.send_signal(signal.SIGINT)
        assert tail.wait(30) == 0
    assert sorted(re.findall(r'equipment="(.*?)"', output.read_text())) == ["EARLIER", "TPT-001", "TPT-002", "TPT-003"]
