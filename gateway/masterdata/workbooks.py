"""Reading and writing xlsx. openpyxl writes it; it is slow to load, so it is imported only then."""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any

from gateway.base.errors import BadInput, Refusal
from gateway.masterdata.sheets import Row, Sheet
from gateway.masterdata.xlsx_reader import MOST_ROWS, XlsxReader

MEDIA_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_MOST_UNPACKED = 2**29
_NEEDS_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def is_workbook(raw: bytes) -> bool:
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise BadInput("this is an old .xls file, or one with a password; save it as .xlsx without one")
    return raw.startswith(b"PK\x03\x04")


def read_workbook(raw: bytes) -> list[Sheet]:
    try:
        archive = zipfile.ZipFile(io.BytesIO(raw))
        if sum(entry.file_size for entry in archive.infolist()) > _MOST_UNPACKED:
            raise BadInput(f"the workbook unpacks to over {_MOST_UNPACKED >> 20} MiB; import it in parts")
        sheets = XlsxReader(archive).sheets()
    except Refusal:
        raise
    except Exception as error:  # zipfile, zlib and the XML parser each have errors of their own
        raise _damaged(error) from None
    for sheet in sheets:
        sheet.rows = _or_damaged(sheet.rows)
    return sheets


def _or_damaged(rows: Iterator[Row]) -> Iterator[Row]:
    try:
        yield from rows
    except Refusal:
        raise
    except Exception as error:
        raise _damaged(error) from None


def _damaged(error: Exception) -> BadInput:
    return BadInput(f"this is not an xlsx workbook, or it is damaged ({type(error).__name__}); save it again as .xlsx")


def write_workbook(tables: Mapping[str, Sequence[Sequence[str | float | Decimal]]]) -> bytes:
    """One sheet for each table, whose first row is its header. Text is stored as text, so nothing is a formula."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cells(sheet: Any, row: Iterable[str | float | Decimal], font: Font | None = None) -> Iterator[Any]:
        for value in row:
            if isinstance(value, str) and value:
                cell = WriteOnlyCell(sheet, _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", value))
                cell.data_type, cell.number_format = "s", "@"
                if font:
                    cell.font = font
                yield cell
            elif isinstance(value, Decimal):  # a number that keeps its last zeros
                cell = WriteOnlyCell(sheet, float(value))
                cell.number_format = "0." + "0" * len(str(value).partition(".")[2])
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
