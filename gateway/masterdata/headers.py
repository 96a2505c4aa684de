"""Finds a sheet's header, and from it the kind of the sheet and the column of each cell."""

from collections.abc import Collection
from difflib import get_close_matches
from itertools import islice
from typing import NamedTuple

from gateway.base.errors import BadInput, quoted
from gateway.masterdata.catalogue import KINDS
from gateway.masterdata.columns import Column, normalize_heading
from gateway.masterdata.report import ImportReport
from gateway.masterdata.sheet_spec import SheetSpec
from gateway.masterdata.sheets import HEADER_WITHIN, Cell, Row, Sheet


class Header(NamedTuple):
    """The header row that was found, and the column under each of its cells."""

    kind: SheetSpec
    row: Row
    columns: dict[int, Column]  # by position
    rows_below: list[Row]  # those that were read in the search


def score(cells: list[Cell], kinds: Collection[SheetSpec] = KINDS.values()) -> int:
    """How many columns of one kind a row names."""
    return max(len(_names(cells, kind)) for kind in kinds)


def find(sheet: Sheet, kinds: Collection[SheetSpec]) -> Header | None:
    """The first of the rows that name the most columns, among them the first of a kind's key."""
    rows = list(islice(sheet.rows, HEADER_WITHIN))
    named = [(at, kind, _names(cells, kind)) for at, (_, cells) in enumerate(rows) for kind in kinds]
    usable = [each for each in named if each[1].key[0].name in each[2]]
    if not usable:
        return None
    at, kind, names = max(usable, key=lambda each: len(each[2]))
    if rivals := [other.name for row, other, theirs in usable if row == at and len(theirs) == len(names)][1:]:
        raise BadInput(f"{_title(sheet)} could hold {' or '.join([kind.name, *rivals])}; name the kind")
    return Header(kind, rows[at], _columns(rows[at][1], kind), rows[at + 1 :])


def missing(sheet: Sheet, kinds: Collection[SheetSpec]) -> BadInput:
    if len(kinds) > 1:
        return BadInput(
            f"{_title(sheet)} has no header of any kind; name the kind to see its columns: {', '.join(KINDS)}"
        )
    (kind,) = kinds
    names = ", ".join(column.name for column in kind.all_columns)
    return BadInput(f'{_title(sheet)} has no header with the column "{kind.key[0].name}"; {kind.name} have: {names}')


def check(sheet: Sheet, header: Header, report: ImportReport) -> bool:
    """Return whether the rows can be read. A heading that looks misspelt is a fault; a foreign one is passed over."""
    kind, (number, cells), before = header.kind, header.row, report.fault_count
    present = [column.name for column in header.columns.values()]
    absent = {normalize_heading(column.name): column.name for column in kind.all_columns if column.name not in present}
    for at, heading in enumerate(cells):
        if at in header.columns:
            if present.count(header.columns[at].name) > 1:
                report.fault(
                    sheet.name, number, header.columns[at].name, f"{quoted(heading)} is one of two such columns"
                )
        elif isinstance(heading, str) and heading.strip():
            if close := get_close_matches(normalize_heading(heading), absent, 1, 0.8):
                report.fault(
                    sheet.name, number, "", f'there is no column {quoted(heading)}; is it "{absent[close[0]]}"?'
                )
            else:
                report.notes.append(f"{kind.name} have no column {quoted(heading)}, so it was passed over")
    parts = kind.parts.columns if kind.parts else ()
    for column in (*kind.key, *kind.columns, *(parts if any(each.name in present for each in parts) else ())):
        if column.required and column.name not in present:
            report.fault(sheet.name, number, column.name, "the column is missing")
    return report.fault_count == before


def _title(sheet: Sheet) -> str:
    return f"sheet {quoted(sheet.name)}" if sheet.name else "the file"


def _columns(cells: list[Cell], kind: SheetSpec) -> dict[int, Column]:
    headings = ((at, normalize_heading(cell[:80])) for at, cell in enumerate(cells[:256]) if isinstance(cell, str))
    return {at: kind.headings[heading] for at, heading in headings if heading in kind.headings}


def _names(cells: list[Cell], kind: SheetSpec) -> set[str]:
    return {column.name for column in _columns(cells, kind).values()}
