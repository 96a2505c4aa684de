import contextlib
import fcntl
import json
import os
import resource
import signal
import socket
import threading
from functools import partial

import pytest

from plugins.tpt.framing import frame
from tests.support.common import HOST, tpt_message
from tests.support.process import Process, SocketCabinet, wait_until


def only_message(process, **options):
    assert process.launch(**options).child.wait(60) != 0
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
    assert process.child.wait(30) == (0 if ending == "terminate" else -signal.SIGKILL)
    thread.join()
    process.start()
    assert stored()[: len(acknowledged)] == acknowledged
    process.kill()
    (process.folder / "var/store/data.mdb").write_bytes(bytes(65536))
    assert "mom-gateway restore" in only_message(process)
    assert process.cli("restore", "saved.mdb").returncode == 0
    process.start()
    assert stored()[: len(before_backup)] == before_backup


def limited(limit, value):
    return {"preexec_fn": partial(resource.setrlimit, limit, (value, value))}


def test_an_address_space_limit_is_named(make_process):
    message = only_message(make_process(), **limited(resource.RLIMIT_AS, 4 << 30))
    assert "limited to 4096 MB; lower store.max_size_mb" in message.splitlines()[-1]


def test_idle_connections_under_a_low_descriptor_limit_spare_the_other_listeners(make_process):
    process = make_process().start(**limited(resource.RLIMIT_NOFILE, 128))
    with contextlib.ExitStack() as stack:
        for _ in range(150):
            stack.enter_context(socket.create_connection((HOST, process.ports["tpt"])))
        wait_until(lambda: process.api("GET", "status").json["limits_reached"].get("open_files", 0) >= 90)
        assert process.post("/nothing", {}).status == 404
    wait_until(lambda: "raise LimitNOFILE" in process.output)
    assert "EMFILE" not in process.output


def test_with_a_log_that_nobody_reads_it_starts_tells_systemd_serves_and_stops(make_process, tmp_path):
    process, (unread, output) = make_process(), os.pipe()
    os.write(output, bytes(fcntl.fcntl(output, fcntl.F_GETPIPE_SZ)))
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{tmp_path.name}-{os.getpid()}")
        systemd.settimeout(60)
        process.env |= {"NOTIFY_SOCKET": f"@{tmp_path.name}-{os.getpid()}", "WATCHDOG_USEC": "1000000"}
        process.launch(stdout=output, stderr=output)
        assert [systemd.recv(100) for _ in range(2)] == [b"READY=1", b"WATCHDOG=1"]
        SocketCabinet(process.ports["tpt"]).close()
        process.child.terminate()
        wait_until(lambda: systemd.recv(100) == b"STOPPING=1")
        assert process.child.wait(30) == 0
    os.close(unread)
    os.close(output)


def test_a_client_that_has_shut_its_sending_side_gets_every_answer_and_then_the_end(make_process):
    process = make_process().start()

    def answer(listener, request):
        with socket.create_connection((HOST, process.ports[listener]), timeout=30) as link:
            link.sendall(request)
            link.shutdown(socket.SHUT_WR)
            return link.makefile("rb").read()

    def put(serial):
        head = f"PUT /api/v1/cells/{serial} HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {process.token}\r\n"
        return f'{head}Content-Length: 15\r\n\r\n{{"status":"OK"}}'.encode()

    assert answer("api", put("A") + put("B") + put("C")).count(b"HTTP/1.1 20") == 3
    assert answer("api", put("A")[:-3]) == answer("devices", b"") == b""
    messages = [tpt_message("LINK", "TPT-001", state="Online-Auto")]
    messages += [tpt_message("REPORT", "TPT-001", channel="1", record_path=str(n)) for n in range(300)]
    frames = b"".join(frame(json.dumps(each).encode(), "prefix") for each in messages)
    assert answer("tpt", frames).count(b'"ack":"OK"') == 301
