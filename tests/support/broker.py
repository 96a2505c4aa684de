"""A real `nats-server`, which is also an MQTT broker, and what tests need around one."""

import contextlib
import json
import socket
import subprocess
import threading

import trustme
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.support.common import HOST
from tests.support.ports import reserve_ports
from tests.support.process import BIN, wait_until


class NatsServer:
    """`more` is further text for its configuration, and `mqtt_more` for the MQTT listener. Use it in a `with`."""

    def __init__(self, folder, mqtt=False, more="", mqtt_more=""):
        self.folder, self.child, self.more = folder, None, more
        self.port, self.mqtt_port, self.route_port = reserve_ports(3)
        self.url, self.mqtt_url = f"nats://{HOST}:{self.port}", f"mqtt://{HOST}:{self.mqtt_port}"
        if mqtt:
            self.more += f"\nmqtt {{ listen: {HOST}:{self.mqtt_port}\n{mqtt_more} }}"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        config, log = self.folder / "nats.conf", self.folder / "log"
        store = json.dumps(str(self.folder / "store"))
        config.write_text(
            f"server_name: n{self.port}\nlisten: {HOST}:{self.port}\njetstream {{ store_dir: {store} }}\n{self.more}\n"
        )
        with log.open("wb") as output:
            self.child = subprocess.Popen([BIN / "nats-server", "-c", config], stdout=output, stderr=output)
        wait_until(lambda: b"Server is ready" in log.read_bytes() or self.child.poll() is not None)
        assert self.child.poll() is None, log.read_text()
        return self

    def kill(self):
        if self.child:
            self.child.kill()
            self.child.wait()


class Subscriber:
    """Collects what is published. Its session outlasts a restart of the broker. Use it in a `with`."""

    def __init__(self, port, topic="#"):
        self.messages, subscribed = [], threading.Event()
        client = self._client = Client(CallbackAPIVersion.VERSION2, "subscriber", clean_session=False)
        client.on_connect = lambda *_: client.subscribe(topic, qos=1)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _client, _data, message: self.messages.append(message)
        client.reconnect_delay_set(0.1, 0.5)
        client.connect(HOST, port)
        client.loop_start()
        assert subscribed.wait(30)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()


class Cable:
    """A TCP relay to one port that can be cut, or lose what comes back. Use it in a `with`."""

    def __init__(self, target):
        self.target, self.plugged, self.deaf, self.sent = target, True, False, bytearray()
        self._listener, self._ends = socket.create_server((HOST, 0)), []
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._ends.append(self._listener)
        self.cut()

    def cut(self):
        self.plugged = False
        while self._ends:
            with self._ends.pop() as end, contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def mend(self):
        self.plugged, self.deaf = True, False

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                far = socket.socket()
                self._ends += [near, far]
                if self.plugged and far.connect_ex((HOST, self.target)) == 0:
                    for ends in ((near, far, True), (far, near, False)):
                        threading.Thread(target=self._carry, args=ends, daemon=True).start()
                else:
                    near.close()

    def _carry(self, source, sink, outward):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                if outward:
                    self.sent += data
                if outward or not self.deaf:
                    sink.sendall(data)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)


def certificates(folder):
    """Return a server's `tls` block that demands a client certificate, and a destination's settings to match."""
    decided_by = trustme.CA()
    ca, server, client = (folder / name for name in ("ca.pem", "server.pem", "client.pem"))
    decided_by.cert_pem.write_to_path(ca)
    decided_by.issue_cert(HOST).private_key_and_cert_chain_pem.write_to_path(server)
    decided_by.issue_cert("edge-1").private_key_and_cert_chain_pem.write_to_path(client)
    block = f'tls {{ cert_file: "{server}", key_file: "{server}", ca_file: "{ca}", verify: true, timeout: 20 }}'
    return block, {"ca_file": str(ca), "cert_file": str(client)}
