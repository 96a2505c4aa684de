"""Sends one message through Apprise. It is run as a script: a job comes on stdin, and its outcome goes to stdout.

Apprise takes a second and 40 MB to load, and cannot be interrupted, so it stays out of the gateway's process. Here it
is also safe to wrap `requests`, for the proxy, the certificates, and the answers that Apprise does not read.
Its own error texts may quote the URL, so none of them leaves this process.
"""

import json
import logging
import os
import sys
from pathlib import Path
from typing import Any

import apprise
from requests.adapters import HTTPAdapter


class _CauseRecorder(logging.Handler):
    """Apprise catches each error and logs a line, and at that moment the error is still being handled."""

    def __init__(self, outcome: dict[str, Any]) -> None:
        super().__init__(logging.WARNING)
        self._outcome = outcome

    def emit(self, record: logging.LogRecord) -> None:
        if error := sys.exception():
            self._outcome.setdefault("cause", f"{type(error).__name__} {getattr(error, 'smtp_code', '')}".strip())


def _wrap_requests(job: dict[str, Any], outcome: dict[str, Any]) -> None:
    adapter: Any = HTTPAdapter
    send, pool_keys = adapter.send, adapter.build_connection_pool_key_attributes

    def send_and_note(self: HTTPAdapter, request: Any, **options: Any) -> Any:
        proxies = dict.fromkeys(("http", "https"), job["proxy"]) if job["proxy"] else {}
        response = send(self, request, **options | {"proxies": proxies})
        outcome.update(status=response.status_code, answer=response.content[:65_536].decode("latin-1"))
        return response

    adapter.send = send_and_note
    if files := {name: Path(path) for name, path in job["files"].items()}:
        from gateway.plugin import TlsSettings

        context = TlsSettings(name="notify", url="", **files).tls_context()  # type: ignore[arg-type]

        def keys_with_context(self: HTTPAdapter, request: Any, *_: Any) -> Any:
            return pool_keys(self, request, True)[0], {"ssl_context": context}

        adapter.build_connection_pool_key_attributes = keys_with_context
        adapter.cert_verify = lambda *_: None  # it would add further authorities; the context does the checking


def run(job: dict[str, Any]) -> dict[str, Any]:
    outcome: dict[str, Any] = {}
    if "ca_file" in job["files"]:
        os.environ["SSL_CERT_FILE"] = job["files"]["ca_file"]  # for mail
    logging.getLogger(apprise.LOGGER_NAME).addHandler(_CauseRecorder(outcome))
    services = apprise.Apprise(asset=apprise.AppriseAsset(async_mode=False, image_url_mask="", image_url_logo=""))
    if not services.add(job["url"]):
        return outcome
    outcome["most_chars"] = min(each.body_maxlen for each in services)
    if "body" in job:
        _wrap_requests(job, outcome)
        kind = apprise.NotifyType.SUCCESS if job["is_good_news"] else apprise.NotifyType.WARNING
        outcome["sent"] = bool(services.notify(job["body"], job["title"], kind, apprise.NotifyFormat.TEXT))
    return outcome


if __name__ == "__main__":
    result = run(json.load(sys.stdin.buffer))
    print("\n" + json.dumps(result), flush=True)
    os._exit(0)  # until the gateway knows, a crash would repeat the message
