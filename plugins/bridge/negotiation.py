"""Media types and languages."""

import re

from werkzeug.datastructures import Accept, MIMEAccept
from werkzeug.http import parse_accept_header

from gateway.plugin import Refusal, quoted

HAL, JSON = "application/hal+json", "application/json"
LANGUAGES = {"en": "en-GB", "de": "de-DE", "zh": "zh-CN"}


class NotAcceptable(Refusal):
    """None of the types in Accept can be sent."""

    status = 406
    code = "not_acceptable"


class UnsupportedMediaType(Refusal):
    """The body is not JSON."""

    status = 415
    code = "unsupported_media_type"


def reply_type(accept: str) -> str:
    """Parameters such as a charset make no difference: the reply is always UTF-8."""
    offers = MIMEAccept([(kind.partition(";")[0], quality) for kind, quality in _ranked(accept)])
    best = offers.best_match([JSON, HAL]) if offers else JSON
    if best is None:
        raise NotAcceptable(f"Accept: there is no {quoted(accept)}; ask for {JSON} or {HAL}")
    return best


def check_json(content_type: str) -> None:
    kind = content_type.partition(";")[0].strip().lower()
    if kind and not kind.endswith(("/json", "+json")):
        raise UnsupportedMediaType(f"Content-Type: {quoted(kind)} is not supported; send {JSON}")


def languages(accept_language: str) -> list[str]:
    """The tags that were asked for, best first, and then the default."""
    asked = [tag.replace("_", "-") for tag, quality in _ranked(accept_language[:200]) if quality]
    return [*asked, LANGUAGES["en"]]


def _ranked(header: str) -> Accept:
    """Java's HttpURLConnection sends `*/*; q=.2` unless told otherwise, and a strict reader drops that."""
    return parse_accept_header(re.sub(r"(?<=q=)\.", "0.", header))


def family(tag: str) -> str:
    return tag.partition("-")[0].lower()
