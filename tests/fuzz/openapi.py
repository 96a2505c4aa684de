"""Runs schemathesis against both OpenAPI documents of a gateway that is started for it.

Generated bodies name addresses. The hooks and the settings turn all of them into one receiver on loopback, and
the fence around the process stops any other call, and fails the run.
"""

import os
import re
import subprocess
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from tests.fuzz import fence
from tests.support import erp
from tests.support.common import HOST
from tests.support.process import Process, SocketCabinet

ROOT = Path(__file__).parents[2]
# The gateway takes more than its documents describe, and refuses some of what they allow, so only replies are judged.
CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
ENDLESS = "/console/stream"
SETTINGS = """
[access]
token_lifetime_s = 1000000
failed_logins_per_minute = 1000000
[bridge]
callback_targets = ["{host}/32"]
[aii]
command_timeout_s = 1
[[aii.machine]]
code = "SMT"
url = "{url}"
[[destination]]
name = "mes"
url = "{url}"
"""
# 503 and 504 are documented answers: the equipment is away, or silent.
CONFIG = """
[checks.not_a_server_error]
expected-statuses = ["2xx", "3xx", "4xx", "503", "504"]
"""


class Agreeing(BaseHTTPRequestHandler):
    def do_POST(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b'{"replyCode": "00000000", "replyMessage": "success"}')

    def log_message(self, *_):
        pass


class Fenced(Process):
    def __init__(self, folder, port):
        self.port, self.url = port, f"http://{HOST}:{port}"
        super().__init__(folder, SETTINGS.format(host=HOST, url=self.url))

    def launch(self):
        command = [sys.executable, "-P", fence.__file__, str(self.port), "-n", "--pidfile=", "mom-gateway"]
        with (self.folder / "output").open("wb") as output:
            self.child = subprocess.Popen(
                [*command, "--config", self.config], cwd=self.folder, stdout=output, stderr=output
            )


@contextmanager
def furnished_gateway(folder):
    with ThreadingHTTPServer((HOST, 0), Agreeing) as receiver:
        threading.Thread(target=receiver.serve_forever, daemon=True).start()
        gateway = Fenced(folder, receiver.server_port)
        try:
            gateway.start()
            cabinet = SocketCabinet(gateway.ports["tpt"])
            cabinet.ask("STATUS", channel="CH001", state="Running")
            cabinet.close()
            for number in range(4711, 4721):
                erp.accepted(gateway, erp.order(str(number), erp.operation("0010"), erp.operation("0020")))
            yield gateway
        finally:
            gateway.kill()
            receiver.shutdown()


def run(folder, seconds, seed, listeners=("devices", "api"), more=()):
    """Return whether all went well. `seconds` is for each listener, and `more` goes to schemathesis."""
    with furnished_gateway(folder) as gateway:
        (folder / "schemathesis.toml").write_text(CONFIG)
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join([str(ROOT), *sys.path[1:]]),
            "SCHEMATHESIS_HOOKS": "tests.fuzz.hooks",
            "NO_PROXY": "*",
            "no_proxy": "*",
            "FUZZ_RECEIVER": gateway.url + "/callback",
            "FUZZ_API_PORT": str(gateway.ports["api"]),
            "FUZZ_TOKEN": gateway.token,
        }
        failed = 0
        for listener in listeners:
            base = f"http://{HOST}:{gateway.ports[listener]}"
            command = [sys.executable, "-m", "schemathesis.cli", "run", base + "/openapi.json", "--url", base]
            command += ["--header", "Authorization: Bearer " + gateway.token, "--checks", CHECKS]
            command += ["--max-time", str(seconds), "--seed", str(seed), "--exclude-path", ENDLESS, "--no-shrink"]
            command += ["--max-redirects", "0", "--request-timeout", "30", "--suppress-health-check", "all"]
            command += ["--generation-with-security-parameters", "false", "--warnings", "off", *more]
            failed += subprocess.run(command, cwd=folder, env=environment).returncode
        # The device dialects answer even a failure of ours with a 200, so the log has the last word.
        logged = re.findall(f"Traceback|{fence.STOPPED}", gateway.output)
        print(f"{len(logged)} failures in {folder / 'output'}")
        return not (failed or logged or gateway.child.poll() is not None)
