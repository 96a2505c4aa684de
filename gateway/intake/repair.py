"""Rewrites almost-JSON as JSON.

The text is cut into tokens, so nothing inside a string is taken for syntax, and each token is mended
on its own. Nothing is ever added at the end: a document that was cut off stays unreadable.

Backslashes are judged for a whole string at once. Whoever writes `C:\\Lab\\record` with single backslashes
escapes nothing, so once one escape is illegal, the `\\r` beside it is no carriage return either.
"""

import json
import re
from collections.abc import Collection

from gateway.intake.coerce import normalize_key

_TOKEN = re.compile(
    r"""(?P<space>[ \t\r\n]+)
      | (?P<string>")
      | (?P<comment>//[^\r\n]*|/\*.*?(?:\*/|\Z))
      | (?P<mark>[{}\[\]:,])
      | (?P<odd_space>[\s\0\ufeff\u200b]+)
      | (?P<wide_mark>[，：])
      | (?P<word>[\w.+-]+)
      | (?P<other>.)""",
    re.VERBOSE | re.DOTALL,
)
_LABEL = re.compile(r"#[^\r\n]*|```\w*")  # what comes along when a sample is copied from a manual
_STRING = re.compile(r'"((?:[^"\\]++|\\.)*+)"', re.DOTALL)
_UP_TO_QUOTE = re.compile(r'"([^"]*+)"')
_AFTER_STRING = re.compile(r"\s*+(?:[,:}\]，：/]|\Z)")
_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?")
# What C, .NET and PLCs print for a number: -nan(ind), 1.#INF, +3., - 3.5, 0x1F, 16#FF, 3.5f, ∞, ****, DT#2026-03-01.
_PRINTED_NUMBER = re.compile(
    r"""(?: [+-]?\ {0,8} (?: [qs]?nan[qs%]?(?:\(\w{0,20}\))? | inf(?:inity|inite)? | ∞ | [0-9.*\#][\w.*\#%+-]{0,600}+ )
          | [+-][-+.]{0,20} | [a-z_]{1,13}\#[\w.:\#+-]{1,60} )
        (?=[ \t]*+[,，}\]/\r\n])""",
    re.VERBOSE | re.IGNORECASE,
)
_DECIMAL_COMMA = re.compile(r"[+-]?[0-9]{1,30},[0-9]{1,30}(?:[eE][+-]?[0-9]{1,3})?(?=\s*+[,}])")
# What a device pastes in where a number belongs: 非数字 and n. def. from .NET, OL, <0.001, 1.234,5, or nothing at all.
_BARE_VALUE = re.compile(
    r"""[^"'{}\[\]:，：\r\n]{0,60}?(?=[ \t]*+(?:[,，]\s*+["}]|,?[ \t]*+/[/*]|,?[ \t]*+[\r\n]|\}))"""
)
_BARE_ITEM = re.compile(r"""[^"'{}\[\]:,，：\r\n]{1,60}?(?=[ \t]*+(?:[,，\]\r\n]|/[/*]))""")
_PADDING = re.compile(r"[\s\0\ufeff\u200b]+")
_LITERALS = ("true", "false", "null")
_NO_VALUE = ("", "none", "nil", "undefined", "(null)")
NUMBER_AS_TEXT = "number kept as text"
_SURROGATE = re.compile("[\ud800-\udfff]")
CONTROL = re.compile(r"[\x00-\x1f]")
_LONGEST_NUMBER = 300

# A large document is mostly lists of measurements. Items that plainly need no mending are taken in one stride.
_GAP = r"[ \t\r\n]*+"
_TEXT = r'"[^"\\\x00-\x1f\ud800-\udfff]*+"'
_FIGURE = r"-?(?:0|[1-9][0-9]{0,30}+)(?:\.[0-9]{1,30}+)?+(?:[eE][+-]?[0-9]{1,2}+)?+"
_SCALAR = rf"{_GAP}(?:{_TEXT}|{_FIGURE}|true|false|null){_GAP}"
_MEMBER = rf"{_GAP}{_TEXT}{_GAP}:{_SCALAR}"
_FLAT = rf"{_GAP}(?:\{{{_MEMBER}(?:,{_MEMBER})*+\}}|\[{_SCALAR}(?:,{_SCALAR})*+\]){_GAP}"
_SOUND_ITEMS = re.compile(rf"(?:(?:{_SCALAR}|{_FLAT}),)++")


def repair(text: str, path_fields: Collection[str] = (), bare_values: bool = False) -> tuple[str, list[str]]:
    """Return the mended text and the kinds of mending. `path_fields` are folded keys that hold Windows paths.

    With `bare_values`, any short value that lacks its quotation marks is kept as text.
    """
    out: list[str] = []
    repairs: dict[str, None] = {}
    opened: list[str] = []
    key = ""
    at = 0
    new_line = False
    end, closes = 0, False
    while token := _TOKEN.match(text, at):
        if not opened and (label := _LABEL.match(text, at)):
            at, repairs["text around the document"] = label.end(), None
            continue
        kind, piece, mended = token.lastgroup, token.group(), None
        at = token.end()
        if kind == "string":
            is_path = out[-1:] == [":"] and normalize_key(key) in path_fields
            if at >= end:  # or else this quote is an escaped one of the last search, which would only be repeated
                end, closes = _closing_quote(text, token.start())
            found = _string(text, token.start(), end, closes, is_path)
            if found is None:
                out.append(text[token.start() :])
                break
            key, at, mended = found
            piece = json.dumps(key, ensure_ascii=False)
        elif kind in ("word", "other") and (number := _odd_number(text, token.start(), out, opened)):
            piece, at, mended = f'"{number}"', token.start() + len(number), NUMBER_AS_TEXT
        elif (
            bare_values
            and kind in ("word", "other", "mark")
            and (bare := _bare_value(text, token.start(), out, opened))
        ):
            (piece, at), mended = bare, NUMBER_AS_TEXT
        elif kind == "word":
            piece, mended = _word(piece)
        elif kind == "wide_mark":
            piece, mended = {"，": ",", "：": ":"}[piece], "full-width punctuation"
        elif kind in ("space", "comment", "odd_space"):
            piece, mended = "", {"comment": "comment", "odd_space": "stray characters"}.get(kind)
        elif piece in "}]" and out[-1:] == [","] and out[-2:-1] not in (["["], ["{"]):
            out.pop()
            mended = "trailing comma"
        if mended:
            repairs[mended] = None
        if piece and (mended := _append(out, opened, piece, new_line)):
            repairs[mended] = None
        new_line = not piece and (new_line or "\n" in token.group())
        if piece in ("[", ",") and opened[-1:] == ["["] and (items := _SOUND_ITEMS.match(text, at)):
            out += items[0][:-1], ","
            at = items.end()
    return " ".join(out), list(repairs)


def _odd_number(text: str, start: int, out: list[str], opened: list[str]) -> str:
    """The value at `start`, if it is a number in a form that JSON does not have."""
    in_object = out[-1:] == [":"]
    if not (in_object or opened[-1:] == ["["]):
        return ""
    found = (in_object and _DECIMAL_COMMA.match(text, start)) or _PRINTED_NUMBER.match(text, start)
    return found[0] if found and not _NUMBER.fullmatch(found[0]) else ""


def _bare_value(text: str, start: int, out: list[str], opened: list[str]) -> tuple[str, int] | None:
    """The value at `start` as JSON, and where it ends, if it is nothing that JSON has."""
    if out[-1:] == [":"]:
        found = _BARE_VALUE.match(text, start)
    else:
        found = _BARE_ITEM.match(text, start) if opened[-1:] == ["["] and out[-1] in ("[", ",") else None
    if not found or _NUMBER.fullmatch(word := _PADDING.sub(" ", found[0]).strip().lower()) or word in _LITERALS:
        return None
    return "null" if word in _NO_VALUE else json.dumps(found[0], ensure_ascii=False), found.end()


def _append(out: list[str], opened: list[str], piece: str, new_line: bool) -> str | None:
    """Add a token, and mend the slips of structure that pasting makes, where they have only one reading."""
    mended = None
    if piece == "]" and opened[-1:] == ["{"] and out[-1] == "]":
        return "surplus bracket"
    if piece == "{" and not opened and out[-2:] == ["]", "}"]:
        out[-2:], opened[:], mended = [","], ["{", "["], "list closed too early"
    elif new_line and opened and piece[0] in '"{' and out[-1] not in ("{", "[", ":", ","):
        out.append(",")
        mended = "missing comma"
    if piece in ("{", "["):
        opened.append(piece)
    elif piece in ("}", "]") and opened:
        opened.pop()
    out.append(piece)
    return mended


def _closing_quote(text: str, start: int) -> tuple[int, bool]:
    """Where JSON's own rules end the string at `start`, or beyond the text, and whether what follows fits that."""
    literal = _STRING.match(text, start)
    if literal is None:
        return len(text) + 1, False
    return literal.end(), _AFTER_STRING.match(text, literal.end()) is not None


def _string(text: str, start: int, end: int, closes: bool, is_path: bool) -> tuple[str, int, str | None] | None:
    """The value of the string at `start`, where it ends, and how it was mended."""
    plain = None if closes else _UP_TO_QUOTE.match(text, start)
    if plain and plain[1].endswith("\\") and _AFTER_STRING.match(text, plain.end()):
        # A folder's last backslash has swallowed the closing quote.
        return _as_typed(plain[1]), plain.end(), "single backslashes"
    if end > len(text):
        return None
    inner, value = text[start + 1 : end - 1], _unescaped(text[start:end])
    if value is None or (is_path and CONTROL.search(value) and "\\" in inner):
        return _as_typed(inner), end, "single backslashes"
    if _SURROGATE.search(value):
        return _SURROGATE.sub("\ufffd", value), end, "half a surrogate pair"
    return value, end, "raw control character" if CONTROL.search(inner) else None


def _unescaped(literal: str) -> str | None:
    try:
        value: str = json.loads(literal, strict=False)
    except ValueError:
        return None
    return value


def _as_typed(inner: str) -> str:
    """Take backslashes literally. A run is one separator, except for the two that open a network path."""
    inner = inner.replace('\\"', '"')
    return ("\\" if inner.startswith("\\\\") else "") + re.sub(r"\\+", r"\\", inner)


def _word(word: str) -> tuple[str, str | None]:
    if word.lower() in _LITERALS:
        return word.lower(), None if word.islower() else "capitalised literal"
    if _NUMBER.fullmatch(word):
        fits = len(word) < _LONGEST_NUMBER and abs(float(word)) != float("inf")
        return (word, None) if fits else (f'"{word}"', NUMBER_AS_TEXT)
    return word, None
