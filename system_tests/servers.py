"""Debian's Mosquitto and PostgreSQL, on loopback, and a way to give a gateway something to deliver."""

import os
import shutil
import signal
import subprocess
import tempfile
import uuid
from pathlib import Path

import psycopg

from tests.support.common import HOST
from tests.support.ports import reserve_ports
from tests.support.process import wait_until


class Mosquitto:
    """`more` is further text for its configuration. Use it in a `with`, which starts it."""

    def __init__(self, folder, more=""):
        (self.port,) = reserve_ports(1)
        self.url, self._config, self._log = f"mqtt://{HOST}:{self.port}", folder / "broker.conf", folder / "broker.log"
        self.configure(more)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    def configure(self, more):
        self._config.write_text(
            f"user root\nlog_dest stderr\nlistener {self.port} {HOST}\nallow_anonymous true\n{more}\n"
        )

    def start(self):
        program = shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin")
        assert program, "there is no Mosquitto; run .ci/system-packages"
        with self._log.open("wb") as log:
            self._child = subprocess.Popen([program, "-c", self._config], stderr=log)
        wait_until(lambda: "running" in self.log or self._child.poll() is not None)
        assert self._child.poll() is None, self.log
        return self

    def kill(self):
        self._child.kill()
        self._child.wait()

    @property
    def log(self):
        return self._log.read_text(errors="replace")


class Postgres:
    """A cluster of its own, with the superuser `mom`. Use it in a `with`, which starts it."""

    def __init__(self):
        self._programs = max(Path("/usr/lib/postgresql").glob("*/bin"), default=None)
        assert self._programs, "there is no PostgreSQL; run .ci/system-packages"
        (self.port,), self._folder = reserve_ports(1), tempfile.mkdtemp()
        self._how = {"cwd": self._folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        if os.geteuid() == 0:  # it refuses to run as root
            self._how["user"] = "postgres"
            shutil.chown(self._folder, "postgres")
        options = ["-U", "mom", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"]
        subprocess.run([self._programs / "initdb", *options, "data"], check=True, **self._how)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.crash()
        shutil.rmtree(self._folder)

    def start(self):
        command = [
            self._programs / "postgres",
            "-F",
            "-D",
            "data",
            "-h",
            HOST,
            "-p",
            str(self.port),
            "-k",
            self._folder,
        ]
        self._child = subprocess.Popen(command, **self._how)
        ready = [self._programs / "pg_isready", "-q", "-h", HOST, "-p", str(self.port)]
        wait_until(lambda: subprocess.run(ready).returncode == 0)
        return self

    def crash(self):
        self._child.send_signal(signal.SIGQUIT)
        self._child.wait()

    def url(self, database, user="mom"):
        return f"postgresql://{user}@{HOST}:{self.port}/{database}"

    def connect(self, database, **options):
        return psycopg.connect(self.url(database), **options)

    def rows(self, database, query):
        with self.connect(database, autocommit=True) as connection:
            cursor = connection.execute(query)
            return cursor.fetchall() if cursor.description else None


def inspect(gateway, serial, detail="gap=0.2", passed=True):
    report = {"id": uuid.uuid4().hex, "device_code": "AOI-1", "line_code": "L3", "out_barcode": serial}
    report |= {"detection_result": passed, "detection_detail": detail}
    assert gateway.post("/api/ReceiveDetectiontInfo/ReceiveInspectionInfo", report).json["tag"] == 1


def status(gateway, name):
    return gateway.api("GET", f"destinations/{name}").json


def drain(gateway, name):
    """Wait until nothing is owed, and return the reasons of the dead letters, by subject."""
    wait_until(lambda: not status(gateway, name)["backlog"])
    return {each["event"]["subject"]: each["reason"] for each in gateway.items(f"destinations/{name}/dead-letters")}
