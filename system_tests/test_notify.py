"""Apprise itself, against a mail server and a chat hook on loopback."""

import email.policy
import json
import ssl
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import trustme
from aiosmtpd.controller import Controller

from system_tests.servers import status
from tests.support.common import HOST, destination
from tests.support.ports import reserve_ports
from tests.support.process import Process, SocketCabinet, wait_until
from tests.support.proxy import Proxy

NAME = '炉<b>&"1'


@pytest.fixture
def tls(tmp_path):
    """A server's context, with a certificate from the authority in ca.pem."""
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("edge-1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "edge.pem")
    authority.issue_cert(HOST).configure_cert(context)
    authority.configure_trust(context)
    context.verify_mode = ssl.CERT_OPTIONAL
    return context


@pytest.fixture
def mailbox(tls):
    class Mailbox(list):
        async def handle_DATA(self, server, session, envelope):
            self.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    mails = Mailbox()
    (mails.port,) = reserve_ports(1)
    controller = Controller(mails, HOST, mails.port, ready_timeout=30, tls_context=tls, require_starttls=True)
    controller.start()
    yield mails
    controller.stop()


@pytest.fixture
def hook(tls):
    """It refuses the first message as WeCom and DingTalk do."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.heard.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            server.shown = self.connection.getpeercert()["subjectAltName"]
            body = b'{"errcode": %d}' % (93000 if len(server.heard) == 1 else 0)
            self.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Length: %d\r\n\r\n%b" % (len(body), body))

    with HTTPServer((HOST, 0), Handler) as server:
        server.heard, server.socket = [], tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield server
        server.shutdown()


def test_mail_and_chat_hear_of_a_cabinet_and_no_secret_is_shown(start, mailbox, hook):
    with Proxy() as proxy:
        common = {"kind": "notify", "after_s": 0, "ca_file": "ca.pem", "cert_file": "edge.pem"}
        gateway = start(
            destination("mail", f"mailtos://{HOST}:{mailbox.port}?from=edge@plant.test&to=shift@plant.test", **common)
            + destination("chat", f"jsons://{HOST}:{hook.server_port}/s3cret", proxy=proxy.url, language="zh", **common)
            + destination("wary", f"jsons://me:s3cret@{HOST}:{hook.server_port}/s3cret", "notify", after_s=0)
        )
        SocketCabinet(gateway.ports["tpt"], NAME).close()
        (mail,) = wait_until(lambda: mailbox)
        wait_until(lambda: len(hook.heard) == 2 and not status(gateway, "chat")["last_error"])
    assert mail["Subject"] == "edge-1: 1 to attend to" and mail.get_content().startswith(f"{NAME} is offline since")
    assert mail.get_content_type() == "text/plain" and len(proxy.heads) == 2 and hook.shown == (("DNS", "edge-1"),)
    assert hook.heard[0] == hook.heard[1] and hook.heard[0]["message"].startswith(f"{NAME} 自")
    assert wait_until(lambda: status(gateway, "wary")["last_error"]).endswith("not take the message: SSLError")
    shown = [gateway.api("GET", path).body for path in ("destinations", "destinations/wary/preview", "/metrics")]
    files = [each.read_bytes() for each in gateway.folder.rglob("*.txt")]
    assert not [text for text in [*shown, *files, gateway.output.encode()] if b"s3cret" in text]


def test_check_refuses_a_url_that_apprise_does_not_know_without_showing_it(tmp_path):
    outcome = Process(tmp_path, destination("night", "wechat://s3cret", "notify")).cli("check")
    assert outcome.returncode == 1 and "not one that Apprise knows" in outcome.stderr and "s3cret" not in outcome.stderr
