"""Apprise itself, against a mail server and a chat hook on loopback."""

import email.policy
import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from aiosmtpd.controller import Controller

from system_tests.servers import status
from tests.support.common import HOST, destination
from tests.support.ports import reserve_ports
from tests.support.process import Process, SocketCabinet, wait_until
from tests.support.proxy import Proxy

NAME = '炉<b>&"1'


@pytest.fixture
def mailbox():
    class Mailbox(list):
        async def handle_DATA(self, server, session, envelope):
            self.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    mails = Mailbox()
    (mails.port,) = reserve_ports(1)
    controller = Controller(mails, HOST, mails.port, ready_timeout=30)
    controller.start()
    yield mails
    controller.stop()


@pytest.fixture
def hook():
    """It refuses the first message as WeCom and DingTalk do."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.heard.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.wfile.write(b'HTTP/1.0 200 OK\r\n\r\n{"errcode": %d}' % (93000 if len(server.heard) == 1 else 0))

    with HTTPServer((HOST, 0), Handler) as server:
        server.heard = []
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield server
        server.shutdown()


def test_mail_and_chat_hear_of_a_cabinet_and_no_secret_is_shown(start, mailbox, hook):
    (closed,) = reserve_ports(1)
    with Proxy() as proxy:
        common = {"kind": "notify", "after_s": 0}
        gateway = start(
            destination("mail", f"mailto://{HOST}:{mailbox.port}?from=edge@plant.test&to=shift@plant.test", **common)
            + destination("chat", f"json://{HOST}:{hook.server_port}/s3cret", proxy=proxy.url, language="zh", **common)
            + destination("down", f"json://me:s3cret@{HOST}:{closed}/s3cret", on=["offline"], **common)
        )
        SocketCabinet(gateway.ports["tpt"], NAME).close()
        (mail,) = wait_until(lambda: mailbox)
        wait_until(lambda: len(hook.heard) == 2 and not status(gateway, "chat")["last_error"])
    assert mail["Subject"] == "edge-1: 1 to attend to" and mail.get_content().startswith(f"{NAME} is offline since")
    assert mail.get_content_type() == "text/plain" and len(proxy.heads) == 2
    assert hook.heard[0] == hook.heard[1] and hook.heard[0]["message"].startswith(f"{NAME} 自")
    assert wait_until(lambda: status(gateway, "down")["last_error"]).endswith("not take the message: ConnectionError")
    shown = [gateway.api("GET", path).body for path in ("destinations", "destinations/down/preview", "/metrics")]
    files = [each.read_bytes() for each in gateway.folder.rglob("*.txt")]
    assert not [text for text in [*shown, *files, gateway.output.encode()] if b"s3cret" in text]


def test_check_refuses_a_url_that_apprise_does_not_know_without_showing_it(tmp_path):
    outcome = Process(tmp_path, destination("night", "wechat://s3cret", "notify")).cli("check")
    assert outcome.returncode == 1 and "not one that Apprise knows" in outcome.stderr and "s3cret" not in outcome.stderr
