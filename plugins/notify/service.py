"""Hands a message to the mail or chat service, by way of a child process. No error from here holds the URL."""

import subprocess
import sys
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import msgspec

from gateway.plugin import HttpReply, Runtime, SetupError, Unavailable, call_blocking
from plugins.notify.settings import NotifySettings
from plugins.notify.wording import Notification

_CHILD = Path(__file__).with_name("apprise_child.py")
_START_S = 30  # the most that loading Apprise may take on a busy box
_MOST_BYTES = 6000


class _Outcome(msgspec.Struct):
    most_chars: int = 0  # 0 if Apprise does not understand the URL
    sent: bool = False
    cause: str = ""
    status: int = 0  # with `answer`, the last HTTP response
    answer: str = ""


@lru_cache(64)
def _most_chars(url: str) -> int:
    return _run({"url": url, "files": {}}, _START_S).most_chars


def check_service(settings: NotifySettings) -> int:
    """Return how many bytes a message may have, or raise `SetupError`. The first call for a URL takes a second."""
    if find_spec("apprise") is None:
        raise SetupError('kind = "notify" needs Apprise; install it with: pip install "mom-gateway[notify]"')
    if settings.ca_file or settings.cert_file:
        settings.tls_context()
    try:
        most_chars = _most_chars(settings.url)
    except Unavailable as error:
        raise SetupError(str(error)) from None
    if not most_chars:
        raise SetupError("url is not one that Apprise knows; write it like mailtos://… or wecombot://…")
    return min(most_chars * 3 // 4, _MOST_BYTES)  # escaping makes it longer


async def deliver(runtime: Runtime, settings: NotifySettings, message: Notification) -> None:
    """Return once the service has taken the message, or raise `Unavailable`."""
    files = {name: str(path) for name in ("ca_file", "cert_file", "key_file") if (path := getattr(settings, name))}
    job = {"url": str(settings.url), "proxy": str(settings.proxy or ""), "files": files, **message._asdict()}
    outcome = await call_blocking(runtime, settings.timeout_s + _START_S, _run, job, settings.timeout_s)
    answer = HttpReply(outcome.status, {}, outcome.answer.encode("latin-1"))
    if fault := answer.fault():  # WeCom and DingTalk refuse with a 200 and an errcode, which Apprise takes for success
        raise Unavailable(f"the service answered HTTP {answer.status}, but {fault.cause}")
    if not outcome.sent:
        cause = outcome.cause or (f"HTTP {outcome.status}" if outcome.status else "no reason is known")
        raise Unavailable(f"the service did not take the message: {cause}")


def _run(job: dict[str, Any], timeout_s: float) -> _Outcome:
    command, text = [sys.executable, "-P", str(_CHILD)], msgspec.json.encode(job, enc_hook=str)
    try:
        child = subprocess.run(command, input=text, capture_output=True, timeout=timeout_s, check=True)
        return msgspec.json.decode(child.stdout.strip().rpartition(b"\n")[2], type=_Outcome)
    except subprocess.TimeoutExpired:
        raise Unavailable(f"no answer within {timeout_s:g} s") from None
    except (OSError, subprocess.CalledProcessError, msgspec.DecodeError) as error:
        raise Unavailable(f"Apprise could not be run: {type(error).__name__}") from None
