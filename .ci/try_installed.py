"""Starts an installed gateway without any settings file, and uses each part that needs packaged files."""

import json
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import ExitStack
from importlib.metadata import files
from pathlib import Path

BIN, PROJECT = Path(sys.executable).parent, Path(__file__).parents[1]


def connect(port):
    for _ in range(300):
        try:
            return socket.create_connection(("127.0.0.1", port), 30)
        except OSError:
            time.sleep(0.1)
    sys.exit(Path("output").read_text())


tracked = subprocess.check_output(["git", "ls-tree", "-r", "--name-only", "HEAD", "gateway", "plugins"], cwd=PROJECT)
absent = set(tracked.decode().split()) - {str(each) for each in files("mom-gateway")}
assert not absent, f"not in the package: {sorted(absent)}"

with ExitStack() as stack:
    tpt, devices, api = (stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(3))
flags = [
    f"--{name}=tcp:{port}:interface=127.0.0.1" for name, port in (("tpt", tpt), ("devices", devices), ("api", api))
]
with open("output", "wb") as output:
    gateway = subprocess.Popen([BIN / "twistd", "-n", "mom-gateway", *flags], stdout=output, stderr=output)
try:
    with connect(tpt) as cabinet:
        link = {"type": "LINK", "msg_id": "1", "work_station_name": "TPT-001", "state": "Online-Auto"}
        cabinet.sendall(json.dumps(link).encode() + b"\r\n")
        assert json.loads(cabinet.makefile().readline())["ack"] == "OK"
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for port, path in ((api, "/healthz"), (api, "/"), (api, "/docs"), (devices, "/docs"), (devices, "/openapi.json")):
        assert direct.open(f"http://127.0.0.1:{port}{path}", timeout=30).status == 200
    subprocess.run([BIN / "mom-gateway", "status"], check=True, stdout=subprocess.DEVNULL)
finally:
    gateway.terminate()
    gateway.wait()
