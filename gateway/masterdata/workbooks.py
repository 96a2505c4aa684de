"""Reading and writing xlsx. openpyxl is slow to load, so it is imported when a workbook is at hand."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from functools import cache
from typing import Any

from gateway.base.errors import BadInput, Refusal
from gateway.masterdata.sheets import Cell, Number, Row, Sheet, Unreadable, has_content

MEDIA_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
MOST_ROWS = 2**20  # Excel's own limit
_MOST_UNPACKED = 2**29
_MOST_COLUMNS = 256
_ZEROS = re.compile(r"(0+)(?:\.(0+))?(?:_.)?")
_MERGED = re.compile(rb"""[<:]mergeCell\s+ref=["']([A-Z]{1,2})([0-9]{1,7}):[A-Z]{1,3}([0-9]{1,7})["']""")
_ESCAPE = re.compile(r"_x(00[01][0-9A-F]|005F|FFF[EF])_")
_NEEDS_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def is_workbook(raw: bytes) -> bool:
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise BadInput("this is an old .xls file, or one with a password; save it as .xlsx without one")
    return raw.startswith(b"PK\x03\x04")


def read_workbook(raw: bytes) -> list[Sheet]:
    from openpyxl import load_workbook

    @cache
    def book(values: bool) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that it drops
            return load_workbook(io.BytesIO(raw), read_only=True, data_only=values, keep_links=False)

    def grid(name: str, values: bool) -> Iterator[Sequence[Any]]:
        sheet = book(values)[name]
        sheet.reset_dimensions()  # some programs state a wrong size
        yield from sheet.iter_rows()

    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(raw)).infolist()) > _MOST_UNPACKED:
            raise BadInput(f"the workbook unpacks to over {_MOST_UNPACKED >> 20} MiB; import it in parts")
        return [
            Sheet(
                each.title,
                _unmerged(_rows(grid(each.title, False), grid(each.title, True)), _merged(each)),
                hidden=each.sheet_state != "visible",
            )
            for each in book(False).worksheets
        ]
    except Refusal:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise _damaged(error) from None


def _damaged(error: Exception) -> BadInput:
    return BadInput(f"this is not an xlsx workbook, or it is damaged ({type(error).__name__}); save it again as .xlsx")


def _rows(formulas: Iterator[Sequence[Any]], values: Iterator[Sequence[Any]]) -> Iterator[Row]:
    """A formula's value is only in a second reading of the sheet, which goes no further than the last formula."""
    numbered = enumerate(values, 1)
    try:
        for number, row in enumerate(formulas, 1):
            if number > MOST_ROWS:
                raise ValueError("too many rows")
            cells = [_cell(each) for each in row[:_MOST_COLUMNS]]
            if computed := [at for at in range(len(cells)) if row[at].data_type == "f"]:
                results = next(found for at, found in numbered if at == number)
                for at in computed:
                    missing = results[at].value is None and results[at].data_type == "n"
                    cause = "the formula has no stored value; open the file in Excel and save it"
                    cells[at] = Unreadable(cause) if missing else _cell(results[at])
            if has_content(cells):
                yield number, cells
    except Exception as error:
        raise _damaged(error) from None


def _merged(sheet: Any) -> dict[int, dict[int, int]]:
    """The last row of each range that is merged downwards, by its first row and its first column.

    openpyxl tells of them only when it holds the whole sheet in memory.
    """
    from openpyxl.utils import column_index_from_string

    ranges: dict[int, dict[int, int]] = {}
    with sheet._get_source() as source:
        text = b""
        while chunk := source.read(2**20):
            text = text[-100:] + chunk
            for column, first, last in _MERGED.findall(text) if b"mergeCell" in text else ():
                ranges.setdefault(int(first), {})[column_index_from_string(column.decode()) - 1] = int(last)
    return ranges


def _unmerged(rows: Iterator[Row], ranges: dict[int, dict[int, int]]) -> Iterator[Row]:
    """A merged cell is stored in its first row alone, and is seen in all of them."""
    reaching: dict[int, tuple[int, Cell]] = {}  # by column: the last row, and the cell
    for number, cells in rows:
        reaching = {at: each for at, each in reaching.items() if each[0] >= number}
        for at, (_, cell) in reaching.items():
            cells += [""] * (at + 1 - len(cells))
            cells[at] = cell
        reaching |= {at: (last, cells[at]) for at, last in ranges.get(number, {}).items() if at < len(cells)}
        yield number, cells


def _cell(cell: Any) -> Cell:
    value = cell.value
    if value is None or cell.data_type == "f":
        return ""
    if cell.data_type == "e":
        return Unreadable(f"the cell shows the error {value}")
    if isinstance(value, str):
        return _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), value)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return _number(value, cell.number_format or "")
    if isinstance(value, datetime):
        return (value + timedelta(milliseconds=500)).replace(microsecond=0)
    return Unreadable("Excel holds this as a time of day; format the column as text and enter it again", str(value))


def _number(value: float, number_format: str) -> Number:
    """Excel keeps 15 digits. A format like 00000 or 0.00 adds the zeros that the user saw."""
    digits = str(value) if isinstance(value, int) else f"{Decimal(f'{value:.15g}'):f}"
    whole, _, fraction = digits.partition(".")
    if zeros := _ZEROS.fullmatch(number_format):
        whole, fraction = whole.zfill(len(zeros[1])), fraction.ljust(len(zeros[2] or ""), "0")
    return Number(f"{whole}.{fraction}" if fraction else whole)


def write_workbook(tables: Mapping[str, Sequence[Sequence[str | float]]]) -> bytes:
    """One sheet for each table, whose first row is its header. Text is stored as text, so nothing is a formula."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cells(sheet: Any, row: Iterable[str | float], font: Font | None = None) -> Iterator[Any]:
        for value in row:
            if isinstance(value, str) and value:
                cell = WriteOnlyCell(sheet, _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", value))
                cell.data_type, cell.number_format = "s", "@"
                if font:
                    cell.font = font
                yield cell
            else:
                yield None if value == "" else value

    if overfull := [name for name, rows in tables.items() if len(rows) > MOST_ROWS]:
        raise Refusal(f"{overfull[0]}: more rows than Excel can hold; export them as CSV")
    book, file = Workbook(write_only=True), io.BytesIO()
    for name, rows in tables.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for number, values in enumerate(zip(*rows[:200], strict=True), 1):
            column = sheet.column_dimensions[get_column_letter(number)]
            column.width = min(max(len(str(value)) for value in values) + 3, 40)
            column.number_format = "@"  # what is typed into new rows keeps its leading zeros
        sheet.append(list(cells(sheet, rows[0], Font(bold=True))))
        for row in rows[1:]:
            sheet.append(list(cells(sheet, row)))
    book.save(file)
    return file.getvalue()
