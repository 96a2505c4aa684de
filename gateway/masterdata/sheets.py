"""A table of cells, and reading one from CSV as Excel saves it in China or Germany."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from typing import NamedTuple

from gateway.base.errors import BadInput, quoted
from gateway.intake.text import is_encoding, marked_encoding

HEADER_WITHIN = 50  # rows that are not empty
FOOTER = re.compile(r"((grand )?total|sum|summe|gesamt|(gesamt)?ergebnis|合计|总计|汇总|\W{3,})[:：]?", re.IGNORECASE)
_SEPARATORS = ",;\t|"
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\r?\n', re.IGNORECASE)
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"')  # a common way to keep leading zeros from Excel
_BEYOND_ASCII = re.compile(r"[^\x00-\x7f]+")
_WESTERN_LETTERS = frozenset("äöüÄÖÜßáàâãåæçéèêëíìîïñóòôõøúùûýšžœÁÀÂÅÇÉÈÊÍÑÓØÚŠŽ")
_WESTERN_SIGNS = frozenset("°µ²³±×€§–—„“”‘’…·®™½Ø\xa0")


class Number(NamedTuple):
    """A cell that the spreadsheet holds as a number."""

    text: str  # every digit, with a decimal point and the zeros of its format; 30 for 30 %
    shown: str  # with the rounding and the literal text of its format
    percent: bool = False
    is_rounded: bool = False  # it holds more digits than it shows
    is_reshaped: bool = False  # it is shown with marks between thousands, with an exponent or as a fraction
    is_disguised: bool = False  # it shows another number than it holds, or none


class Unreadable(NamedTuple):
    """A cell that has no usable value, and why."""

    cause: str
    text: str = ""  # what it shows, if that is a time of day


Cell = str | Number | datetime | Unreadable
Row = tuple[int, list[Cell]]  # with the number that the spreadsheet shows beside it


@dataclass
class Sheet:
    """The rows of one sheet or CSV file."""

    name: str  # empty for CSV
    rows: Iterator[Row]  # without the empty ones
    decimal: str = "."  # the mark that is usual in such a file, if there is one
    grouping: str = ""  # the mark that can only stand between thousands in it, if there is one
    encoding: str = ""
    hidden: bool = False
    hidden_rows: int = 0  # among those that have been read
    separator: str = ""  # of a CSV file
    text: str = ""  # of a CSV file: what the rows come from


def has_content(cells: list[Cell]) -> bool:
    return any(not isinstance(cell, str) or cell.strip() for cell in cells)


def read_csv(raw: bytes, encoding: str, score: Callable[[list[Cell]], int]) -> Sheet:
    """The separator is the one under which some row gets the best `score` as a header."""

    def best_score(text: str, separator: str) -> int:
        rows = islice(csv_rows(text[:65536], separator, strict=False), HEADER_WITHIN)
        return max((score(cells) for _, cells in rows), default=0)

    text, encoding = _decode(raw, encoding, lambda text: max(best_score(text, each) for each in _SEPARATORS))
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise BadInput("this is neither a CSV nor an xlsx file; save it in one of those formats")
    if declared := _DECLARED.match(text):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = max(_SEPARATORS, key=lambda each: (best_score(text, each), text.count(each, 0, 65536)))
    decimal, grouping = {",": (".", ","), ";": (",", "")}.get(separator, ("", ""))
    return Sheet("", csv_rows(text, separator), decimal, grouping, encoding, separator=separator, text=text)


def csv_rows(text: str, separator: str, strict: bool = True) -> Iterator[Row]:
    number = line = width = 0
    try:
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=strict)
        for number, fields in enumerate(reader, 1):
            if strict and reader.line_num > line + 1 and _holds_rows(fields, separator, width):
                raise BadInput(
                    f"row {number}: a quotation mark is stray: it takes in the rows up to line {reader.line_num}"
                )
            line, width = reader.line_num, max(width, len(fields))
            cells: list[Cell] = [kept[1] if (kept := _KEPT_AS_TEXT.fullmatch(each)) else each for each in fields]
            if has_content(cells):
                yield number, cells
    except (csv.Error, ValueError) as error:
        if strict:
            raise BadInput(f"row {number + 1}: a quotation mark is stray or is never closed ({error})") from None


def _holds_rows(fields: list[str], separator: str, width: int) -> bool:
    """Whether a cell of several lines is really the rows between two stray quotation marks."""
    for at, cell in enumerate(fields):
        counts = [line.count(separator) for line in cell.split("\n")]
        if width > 2 and len(counts) > 1:
            # Its first line is the rest of one row, and its last the beginning of another.
            fits = counts[0] == width - 1 - at and counts[-1] == width - len(fields) + at
            if (fits and any(counts)) or width - 1 in counts[1:]:
                return True
    return False


def _decode(raw: bytes, encoding: str, score: Callable[[str], int]) -> tuple[str, str]:
    marked, skip = marked_encoding(raw)
    if encoding := marked or encoding:
        if not is_encoding(encoding):
            raise BadInput(f"encoding: {quoted(encoding)} is unknown; write it like gb18030 or cp1252")
        try:
            return raw[skip:].decode(encoding), encoding
        except UnicodeDecodeError as error:
            line = raw.count(b"\n", 0, error.start) + 1
            raise BadInput(f"line {line} is not valid {encoding}; save the file as CSV UTF-8") from None
    if (text := _as(raw, "utf-8")) is not None:
        return text, "utf-8"
    chinese, western = _as(raw, "gb18030"), _as(raw, "cp1252")
    if chinese and score(chinese) > score(raw[:65536].decode("cp1252", "replace")):
        return chinese, "gb18030"  # its headings show it, however rare the characters of its names are
    chinese = chinese if chinese and _looks_chinese(chinese) else None
    western = western if western and _looks_western(western) else None
    if western and (not chinese or western.count(";") > western.count(",")):
        return western, "cp1252"
    if chinese and not western:
        return chinese, "gb18030"
    line = raw.count(b"\n", 0, next(at for at, byte in enumerate(raw) if byte > 127)) + 1
    raise BadInput(
        f"line {line}: cannot tell the file's encoding; save it as CSV UTF-8 or xlsx, "
        "or name the encoding, as in --encoding gb18030, cp950 or cp1252"
    )


def _as(raw: bytes, encoding: str) -> str | None:
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        return None


def _looks_chinese(text: str) -> bool:
    """Most bytes decode as GB18030, but other code pages then give mostly rare characters."""
    wide = "".join(_BEYOND_ASCII.findall(text))
    return len(wide.encode("gb2312", "ignore")) // 2 >= 0.7 * len(wide)


def _looks_western(text: str) -> bool:
    """Accented letters stand in words of plain ones, and signs stand alone."""
    for run in _BEYOND_ASCII.finditer(text):
        around = text[max(0, run.start() - 1) : run.start()] + text[run.end() : run.end() + 1]
        if len(run[0]) > 3 or not set(run[0]) <= _WESTERN_LETTERS | _WESTERN_SIGNS:
            return False
        if len(run[0]) > 1 and not any(map(str.isalnum, around)):
            return False
    return True
