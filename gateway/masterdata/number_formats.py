"""What a cell shows, by its value and its number format (ECMA-376, 18.8.30 and 18.8.31).

Only what can change the meaning of a cell is rendered: digits, literal text and per cent. Colours, padding and the
layout of dates are not. Where that is not enough to say what the person sees, the cell says so and is refused.
"""

import operator
import re
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import NamedTuple

from gateway.masterdata.sheets import Number

# A file gives these by their id alone. 27 to 36 and 50 to 58 are East Asian dates and times, and 71 to 81 Thai ones.
BUILT_IN = {
    1: "0",
    2: "0.00",
    3: "#,##0",
    4: "#,##0.00",
    9: "0%",
    10: "0.00%",
    11: "0.00E+00",
    12: "# ?/?",
    13: "# ??/??",
    **dict.fromkeys((5, 6, 37, 38, 41, 42), "#,##0"),
    **dict.fromkeys((7, 8, 39, 40, 43, 44), "#,##0.00"),
    **dict.fromkeys((*range(14, 23), *range(27, 37), 45, 47, *range(50, 59), *range(71, 82)), "yyyy-mm-dd hh:mm"),
    46: "[h]:mm:ss",
    48: "##0.0E+0",
    49: "@",
    59: "0",
    60: "0.00",
    61: "#,##0",
    62: "#,##0.00",
    67: "0%",
    68: "0.00%",
}
_TOKEN = re.compile(
    r'"[^"]*"?|\[[^\]]*\]|[\\_*!].|General|Standard|G/通用格式|G/標準|[Ee][+-]|.', re.IGNORECASE | re.DOTALL
)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=)\s*(-?[0-9]{1,20}(?:\.[0-9]{1,20})?)\]")
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
_ELAPSED = re.compile(r"\[(?:h+|m+|s+)\]", re.IGNORECASE)
_GENERAL = ("general", "standard", "g/通用格式", "g/標準", "@")
_PLACES = ("0", "#", "?")
_LONGEST = 255  # Excel's own limit
_WIDE = Context(prec=1000, rounding=ROUND_HALF_UP)


class _Section(NamedTuple):
    """The part of a format between two semicolons."""

    tokens: list[str]
    condition: tuple[str, Decimal] | None


class NumberFormat:
    """One number format, parsed."""

    def __init__(self, code: str) -> None:
        parts: list[list[str]] = [[]]
        for token in _TOKEN.findall(code[:_LONGEST] or "General"):
            if token == ";":
                parts.append([])
            else:
                parts[-1].append(token)
        self._text = next((part for at, part in enumerate(parts) if at == 3 or "@" in part), ["@"])
        numeric = [part for part in parts[:3] if "@" not in part] or [["General"]]
        self._sections = [_Section(part, next(filter(None, map(_condition, part)), None)) for part in numeric]
        self._is_general = len(numeric) == 1 and len(numeric[0]) == 1 and numeric[0][0].lower() in _GENERAL
        self.is_duration = any(map(_ELAPSED.fullmatch, numeric[0]))
        self.is_date = self.is_duration or any(token.lower() in ("y", "m", "d", "h", "s") for token in numeric[0])

    def text(self, value: str) -> str:
        """A format such as `"C"@` adds to text too."""
        if self._text == ["@"] or "@" not in self._text or not value:
            return value
        return "".join(value if token == "@" else _literal(token) for token in self._text)

    def number(self, value: Decimal) -> Number:
        plain = f"{value:f}"
        if self._is_general:
            return Number(plain, plain)
        tokens, is_signed = self._section(value)
        percent = tokens.count("%")
        value = value.scaleb(2 * percent)
        digits, sign = f"{abs(value):f}", "-" * (value < 0)
        places = [at for at, token in enumerate(tokens) if token in _PLACES]
        literals = "".join(
            _literal(token) for token in tokens if token not in _PLACES and token.lower() not in _GENERAL
        )
        if not places:
            shown = "".join(digits if token.lower() in _GENERAL else _literal(token) for token in tokens).strip()
            is_disguised = shown == literals.strip() and value != 0
            return Number(sign + digits, sign * is_signed + shown, percent > 0, is_disguised=is_disguised)
        if any(token.lower() in ("e+", "e-") for token in tokens) or (
            "/" in tokens[places[0] : places[-1]] and "?" in tokens
        ):
            return Number(sign + digits, sign + digits, percent > 0, is_reshaped=True)
        point = tokens.index(".") if "." in tokens else places[-1] + 1
        before, after = tokens[:point], tokens[point:]
        thousands = len(re.findall(",", re.sub(r"[^,].*", "", "".join(tokens[places[-1] + 1 :]))))
        decimals = sum(token in _PLACES for token in after)
        rounded = _WIDE.quantize(abs(value).scaleb(-3 * thousands), Decimal(1).scaleb(-decimals))
        whole, _, fraction = f"{rounded:f}".partition(".")
        is_grouped = "," in before[places[0] : places[-1]] and len(whole) > 3
        shown = _fill_whole(before, whole.lstrip("0"), is_grouped) + _fill_fraction(after, fraction.rstrip("0"))
        # Literal text can make another number of it: a point among the digits, a minus, or more digits.
        has_point = "." in map(_literal, before[places[0] : places[-1]])
        has_minus = is_signed and value > 0 and "".join(map(_literal, before[: places[0]])).strip() == "-"
        has_digits = bool(re.match(r"\W*[0-9]", literals))
        exact_whole, _, exact_fraction = digits.partition(".")
        exact_fraction = exact_fraction.rstrip("0").ljust(after.count("0"), "0")
        return Number(
            sign + exact_whole.zfill(before.count("0")) + (f".{exact_fraction}" if exact_fraction else ""),
            sign * is_signed + shown.strip(),
            percent > 0,
            is_rounded=rounded != abs(value),
            is_reshaped=is_grouped,
            is_disguised=thousands > 0 or percent > 1 or has_point or has_minus or has_digits,
        )

    def _section(self, value: Decimal) -> tuple[list[str], bool]:
        """The section for a value, and whether a minus is put before it."""
        sections = self._sections
        if any(each.condition for each in sections):
            for each in sections:
                if not each.condition or _COMPARISONS[each.condition[0]](value, each.condition[1]):
                    return each.tokens, True
            return ["General"], True
        if value < 0 and len(sections) > 1:
            return sections[1].tokens, False
        return sections[2 if value == 0 and len(sections) > 2 else 0].tokens, True


def _condition(token: str) -> tuple[str, Decimal] | None:
    found = _CONDITION.fullmatch(token)
    return (found[1], Decimal(found[2])) if found else None


def _literal(token: str) -> str:
    if token[0] == '"':
        return token.strip('"')
    if token.startswith("[$"):  # a currency, and then a locale
        return token[2:-1].partition("-")[0]
    if len(token) > 1:
        return token[1] if token[0] in "\\!" else ""
    return "" if token == "," else token


def _fill_whole(tokens: list[str], digits: str, is_grouped: bool) -> str:
    """Places are filled from the right, and the first takes all the digits that are left."""
    first = next((at for at, token in enumerate(tokens) if token in _PLACES), len(tokens))
    if is_grouped:
        digits = re.sub(r"(?<=\d)(?=(?:\d{3})+$)", ",", digits)
    shown = [digits] if first == len(tokens) else []
    for at, token in reversed(list(enumerate(tokens))):
        if token in _PLACES:
            digits, taken = ("", digits) if at == first else (digits[:-1], digits[-1:])
            shown.append(taken or "0" * (token == "0"))
        else:
            shown.append(_literal(token))
    return "".join(reversed(shown))


def _fill_fraction(tokens: list[str], digits: str) -> str:
    if not digits and "0" not in tokens:  # Excel shows a point with nothing behind it, and nobody means it
        tokens = [token for token in tokens if token != "."]
    rest = iter(digits)
    return "".join(next(rest, "0" * (token == "0")) if token in _PLACES else _literal(token) for token in tokens)
