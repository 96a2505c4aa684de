"""An xlsx file of any length, written straight to a pipe. openpyxl would first build all of it on the disk."""

import re
import zipfile
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import chain, islice
from typing import Any, BinaryIO

MOST_ROWS = 2**20 - 1  # of one sheet, below its header
_MOST_CHARACTERS = 32767
_EPOCH, _DAY = datetime(1899, 12, 30), timedelta(days=1)
_SPECIAL = re.compile(r"[&<>\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}

_OFFICE = "http://schemas.openxmlformats.org"
_MAIN, _RELATIONS = f"{_OFFICE}/spreadsheetml/2006/main", f"{_OFFICE}/officeDocument/2006/relationships"
_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_STYLES = (  # plain, a time, and text
    f'<styleSheet xmlns="{_MAIN}"><numFmts><numFmt numFmtId="164" formatCode="yyyy-mm-dd hh:mm:ss"/></numFmts>'
    '<fonts><font/></fonts><fills><fill><patternFill patternType="none"/></fill></fills><borders><border/></borders>'
    '<cellStyleXfs><xf/></cellStyleXfs><cellXfs><xf/><xf numFmtId="164" applyNumberFormat="1"/>'
    '<xf numFmtId="49" applyNumberFormat="1"/></cellXfs>'
    '<cellStyles><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>'
)
_SHEET_START = (
    f'<worksheet xmlns="{_MAIN}"><sheetViews><sheetView workbookViewId="0">'
    '<pane ySplit="1" topLeftCell="A2" state="frozen"/></sheetView></sheetViews>'
    '<cols><col min="1" max="2" width="26" customWidth="1"/></cols><sheetData>'
)


def write_workbook(pipe: BinaryIO, name: str, header: Sequence[str], rows: Iterator[Sequence[Any]]) -> None:
    """Rows beyond Excel's limit go on in further sheets. Text is stored as text, so nothing is a formula."""
    with zipfile.ZipFile(pipe, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        sheets, ahead = 0, list(islice(rows, 1))
        while ahead or not sheets:
            sheets += 1
            with book.open(f"xl/sheet{sheets}.xml", "w") as sheet:
                sheet.write(_SHEET_START.encode())
                for row in chain([header], ahead, islice(rows, MOST_ROWS - 1)):
                    sheet.write(f"<row>{''.join(map(_cell, row))}</row>".encode())
                sheet.write(b"</sheetData></worksheet>")
            ahead = list(islice(rows, 1))
        for path, text in _other_parts(name, range(1, sheets + 1)).items():
            book.writestr(path, text)


def _cell(value: object) -> str:
    if value is None:
        return "<c/>"
    if isinstance(value, str):
        text = _SPECIAL.sub(
            lambda found: _ENTITIES.get(found[0]) or f"_x{ord(found[0]):04X}_", value[:_MOST_CHARACTERS]
        )
        return f'<c t="inlineStr" s="2"><is><t xml:space="preserve">{text}</t></is></c>'
    if isinstance(value, datetime):
        return f'<c s="1"><v>{(value - _EPOCH) / _DAY!r}</v></c>'
    return f'<c t="b"><v>{value:d}</v></c>' if isinstance(value, bool) else f"<c><v>{value!r}</v></c>"


def _other_parts(name: str, numbers: range) -> dict[str, str]:
    def relations(targets: dict[str, str]) -> str:
        listed = "".join(
            f'<Relationship Id="r{at}" Type="{_RELATIONS}/{kind}" Target="{path}"/>'
            for at, (path, kind) in enumerate(targets.items(), 1)
        )
        return f'<Relationships xmlns="{_OFFICE}/package/2006/relationships">{listed}</Relationships>'

    parts = {f"sheet{at}.xml": "worksheet" for at in numbers} | {"styles.xml": "styles"}
    types = "".join(
        f'<Override PartName="/xl/{path}" ContentType="{_TYPE}.{kind}+xml"/>'
        for path, kind in (parts | {"workbook.xml": "sheet.main"}).items()
    )
    sheets = "".join(
        f'<sheet name="{name}{f" {at}" if at > 1 else ""}" sheetId="{at}" r:id="r{at}"/>' for at in numbers
    )
    return {
        "[Content_Types].xml": f'<Types xmlns="{_OFFICE}/package/2006/content-types"><Default Extension="rels" '
        f'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>{types}</Types>',
        "_rels/.rels": relations({"xl/workbook.xml": "officeDocument"}),
        "xl/_rels/workbook.xml.rels": relations(parts),
        "xl/workbook.xml": f'<workbook xmlns="{_MAIN}" xmlns:r="{_RELATIONS}"><sheets>{sheets}</sheets></workbook>',
        "xl/styles.xml": _STYLES,
    }
