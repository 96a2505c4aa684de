"""The report of an import: its counts, faults and notes."""

from msgspec import Struct, field

MOST_FAULTS = 1000


class Fault(Struct):
    """One fault in a file, and its place."""

    sheet: str  # empty in a CSV file
    row: int  # as the spreadsheet numbers it
    column: str
    message: str

    def __str__(self) -> str:
        place = (self.sheet and f"sheet {self.sheet}", f"row {self.row}", self.column)
        return f"{', '.join(filter(None, place))}: {self.message}"


class Tally(Struct):
    """How many records of one kind were created, updated or unchanged."""

    kind: str
    created: int = 0
    updated: int = 0
    unchanged: int = 0


class ImportReport(Struct):
    """What was imported, or would be. Of the faults, the first thousand are listed."""

    applied: bool = False
    kinds: list[Tally] = field(default_factory=list)
    fault_count: int = 0
    faults: list[Fault] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def fault(self, sheet: str, row: int, column: str, cause: object) -> None:
        self.fault_count += 1
        if len(self.faults) < MOST_FAULTS:
            self.faults.append(Fault(sheet, row, column, str(cause)))
