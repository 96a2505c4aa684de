import subprocess
import sys
from pathlib import Path

from tests.fuzz import fence
from tests.support.common import HOST

PROGRAM = f"""
import socket, fence
allowed, other = (socket.create_server(("{HOST}", 0)) for _ in range(2))
fence.put_up(allowed.getsockname()[1])
socket.create_connection(allowed.getsockname())
print("called", flush=True)
socket.socket().connect_ex(other.getsockname())
"""


def test_a_fenced_process_can_call_its_one_port_and_no_other():
    ran = subprocess.run([sys.executable, "-c", PROGRAM], cwd=Path(fence.__file__).parent, capture_output=True)
    assert ran.stdout.decode().startswith("called\n" + fence.STOPPED)
    assert b"PermissionError" in ran.stderr
