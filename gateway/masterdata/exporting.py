"""From records to a file that reads back in."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal

from gateway.app.gateway import Gateway
from gateway.base.yielding import run_in_thread, yielding
from gateway.masterdata.columns import Column, escape_formula, has_two_readings
from gateway.masterdata.sheet_spec import Record, SheetSpec
from gateway.masterdata.workbooks import write_workbook

Row = tuple[str | float | Decimal, ...]


async def as_workbook(gateway: Gateway, kinds: Iterable[SheetSpec]) -> bytes:
    view, tables = gateway.view(), {}
    for kind in kinds:
        rows = _rows(kind, kind.records(view), ".", typed=True)
        tables[kind.name] = [row async for row in yielding(gateway.runtime, rows)]
    del view
    return await run_in_thread(gateway.runtime, write_workbook, tables)


async def as_csv(gateway: Gateway, kind: SheetSpec, separator: str) -> bytes:
    """With the byte-order mark from which Excel knows UTF-8. Semicolons go with a decimal comma."""
    text, decimal = io.StringIO(), "," if separator == ";" else "."
    # Excel in another locale splits at the other separator, and would find a formula after one that is not quoted.
    writer = csv.writer(text, delimiter=separator)
    careful = csv.writer(text, delimiter=separator, quoting=csv.QUOTE_ALL)
    async for row in yielding(gateway.runtime, _rows(kind, kind.records(gateway.view()), decimal, typed=False)):
        cells = [each if isinstance(each, str) else f"{Decimal(str(each)):f}".replace(".", decimal) for each in row]
        (careful if any(mark in cell for cell in cells for mark in ",;\t") else writer).writerow(cells)
    return text.getvalue().encode("utf-8-sig")


def _rows(kind: SheetSpec, records: Iterable[Record], decimal: str, typed: bool) -> Iterator[Row]:
    """The header, then a row for each record or for each of its parts."""
    own, parts = [*kind.key, *kind.columns], kind.parts.columns if kind.parts else ()
    yield tuple(column.name for column in kind.all_columns)
    for record in records:
        head = [column.write(record.get(column.key), decimal) for column in own]
        items: Sequence[Record] = record[kind.parts.field] if kind.parts else ()
        for part in items or [{}]:
            cells = head + [column.write(part.get(column.key), decimal) for column in parts]
            yield tuple(_cell(column, cell, typed) for column, cell in zip((*own, *parts), cells, strict=True))


def _cell(column: Column, value: str | float, typed: bool) -> str | float | Decimal:
    """As text, the figure 1.200 would look like 1200 to a German reader. As a number, Excel shows it in their way."""
    if not isinstance(value, str):
        return value
    if typed and column.is_figure and "." in value and value[0] != "+" and has_two_readings(value):
        return Decimal(value)
    return escape_formula(value, typed)
