"""Reply codes and cause codes. The standard gives their form, and leaves the numbers to the host."""

import re
from collections.abc import Iterable
from typing import Any

from msgspec import Struct

from gateway.base.errors import OverLimit
from gateway.plugin import BadInput, NotFound, Refusal, StoreUnavailable, normalize_key

SUCCESS = "00000000"
NO_MESSAGE = "0000"  # the AABB of a request that is none of ours

CAUSES = {
    "product_ng": "050001",
    "product_hold": "050002",
    "part_blocked": "050003",
    "wrong_step": "050004",
    "material_blocked": "060001",
    "tool_worn_out": "070001",
    "wrong_recipe": "080001",
    "decider_stop": "110001",
    "decider_unavailable": "110002",
    "report_refused": "110003",
}


class Reply(Struct, rename="camel"):
    """Every reply has these fields. Only one that accepts has the word "success" in its message."""

    message_id: str
    reply_code: str
    reply_message: str


class Unsigned(BadInput):
    """X-Sign does not name a machine."""


class Unreadable(BadInput):
    """The body is no JSON object."""


_RESULTS: tuple[tuple[type[Refusal], str], ...] = (
    (Unsigned, "2001"),
    (Unreadable, "2002"),
    (OverLimit, "2004"),
    (BadInput, "2003"),
    (NotFound, "3001"),
    (StoreUnavailable, "5001"),
)
_SUCCESS_WORD = re.compile("(succ)e(ss)", re.IGNORECASE)
_GOOD_CODE = re.compile(r"0+|200|\d{4}0000|01011000")  # the last is the standard's "linked already"
_SUCCESS_TEXT = re.compile(r"success|^ok$|成功", re.IGNORECASE)
_DENIAL = re.compile(r"unsuccess|\bno[t ]|n't|fail|[不未没]", re.IGNORECASE)


def accepting(message_id: str, warnings: Iterable[str] = ()) -> dict[str, Any]:
    return {"messageId": message_id, "replyCode": SUCCESS, "replyMessage": "; warning: ".join(["success", *warnings])}


def refusing(message_id: str, number: str, refusal: Refusal) -> dict[str, Any]:
    """Machines look for the word "success" and nothing else, so a quoted value must not bring it in."""
    other = "5002" if refusal.status == 500 else "3002"
    result = next((code for kind, code in _RESULTS if isinstance(refusal, kind)), other)
    words = _SUCCESS_WORD.sub(r"\1*\2", str(refusal))
    return {"messageId": message_id, "replyCode": number + result, "replyMessage": words}


def field_of(reply: dict[str, Any], key: str) -> Any:
    """A field of a machine's reply, in any spelling."""
    return next((value for name, value in reply.items() if normalize_key(name) == normalize_key(key)), None)


def refusal_text(reply: dict[str, Any]) -> str:
    """A machine's words if its reply is a refusal, and otherwise nothing. No one code means success everywhere."""
    code, words = (field_of(reply, key) for key in ("replyCode", "replyMessage"))
    code, words = ("" if each is None else str(each).strip() for each in (code, words))
    if _GOOD_CODE.fullmatch(code) or (_SUCCESS_TEXT.search(words) and not _DENIAL.search(words)):
        return ""
    return f"{code} {words}".strip()[:1024]
