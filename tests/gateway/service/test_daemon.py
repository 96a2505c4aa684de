import contextlib
import socket
import threading

import pytest

from tests.support.common import HOST
from tests.support.process import Process, SocketCabinet, wait_until


def only_message(process):
    assert process.launch().child.wait(60) != 0
    assert "Traceback" not in process.output
    return process.output


def test_a_wrong_setting_ends_the_start_with_one_line(make_process):
    (line,) = only_message(make_process("[store]\nmax_size = 1")).splitlines()
    assert 'did you mean "max_size_mb"' in line


def test_a_taken_port_is_named(make_process):
    process = make_process()
    with socket.create_server((HOST, process.ports["tpt"])):
        assert "listen.tpt" in only_message(process) and "the port is taken" in process.output


def test_a_second_gateway_on_one_store_is_turned_away(make_process, tmp_path):
    first = make_process().start()
    second = Process(tmp_path / "second", top=f'data_dir = "{first.folder}/var"')
    assert "another gateway is using it" in only_message(second)


@pytest.mark.parametrize("ending", ["terminate", "kill"])
def test_every_ok_is_in_the_store_and_in_a_backup_taken_under_load(make_process, ending):
    process, acknowledged = make_process().start(), []

    def pump():
        with contextlib.closing(SocketCabinet(process.ports["tpt"])) as cabinet, contextlib.suppress(OSError):
            for n in range(100_000):
                if cabinet.ask("REPORT", channel="1", record_path=str(n))["ack"] == "OK":
                    acknowledged.append(str(n))

    def stored():
        found, after = [], ""
        while page := process.items(f"events?type=channel.report&limit=1000&after={after}"):
            found, after = found + [event["data"]["record_path"] for event in page], page[-1]["sequence"]
        return found

    thread = threading.Thread(target=pump)
    thread.start()
    before_backup = wait_until(lambda: len(acknowledged) > 20 and list(acknowledged))
    assert process.cli("backup", "saved.mdb").returncode == 0
    getattr(process.child, ending)()
    process.child.wait(30)
    thread.join()
    process.start()
    assert stored()[: len(acknowledged)] == acknowledged
    process.kill()
    (process.folder / "var/store/data.mdb").write_bytes(bytes(65536))
    assert "mom-gateway restore" in only_message(process)
    assert process.cli("restore", "saved.mdb").returncode == 0
    process.start()
    assert stored()[: len(before_backup)] == before_backup
