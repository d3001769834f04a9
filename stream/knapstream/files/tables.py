"""A table: the header that is found in a grid, and the rows under it."""

from collections.abc import Sequence
from dataclasses import dataclass

from knapstream.files import columns, shifts
from knapstream.files.columns import ITEM_ID, Role
from knapstream.files.grids import HEADER_SEARCH_ROWS, Grid, Row
from knapstream.files.instance import Choices
from knapstream.files.messages import FileError, quoted
from knapstream.files.numbers import Column, is_number

Wanted = Sequence[tuple[Role, str | None]]  # The columns that a table needs, each with its flag's value.

_SCORE_PER_COLUMN = 100  # More than all the rest of a header's score.


@dataclass
class Table:
    origin: str  # The format, in words.
    header: list[str]
    rows: list[Row]
    header_at: str  # Where messages place the header.
    noun: str = "row"  # What messages call a row. Anything else is a JSON record.
    plain_points: bool = True  # Whether a bare 1.234 has a decimal point.
    can_skip: bool = True  # Whether --skip-row applies.
    delimiter: str | None = None
    is_sheet: bool = False

    @classmethod
    def of(cls, grid: Grid, header: list[str], rows: list[Row], header_at: str) -> "Table":
        return cls(
            grid.origin,
            header,
            rows,
            header_at,
            plain_points=grid.delimiter in (",", " ", "|"),
            delimiter=grid.delimiter,
            is_sheet=grid.sheet is not None,
        )

    def cells(self, at: int) -> list[object]:
        return [cells[at] if at < len(cells) else "" for _, cells in self.rows]

    def texts(self, at: int) -> list[str]:
        return [_as_text(cell) for cell in self.cells(at)]

    def column(self, at: int, *, signed: bool = False) -> Column:
        """Return cells that should be numbers, for `read_columns`."""
        cells = self.cells(at)

        def mend(index: int) -> str:
            if self.is_sheet and all(cell == "" for cell in cells):
                return "if the column holds formulas, open and save the workbook so that it has their results"
            return f"correct it{self.or_skip(index)}"

        return Column(cells, lambda index: self.where(index, at), signed, mend)

    def title(self, at: int) -> str:
        return quoted(self.header[at]) if self.header[at] else str(at + 1)

    def where(self, index: int, at: int) -> str:
        kind = "column" if self.noun == "row" else "field"
        return f"{self.noun} {self.rows[index].number}, {kind} {self.title(at)}"

    def or_skip(self, index: int) -> str:
        return f", or leave the {self.noun} out with --skip-row {self.rows[index].number}" if self.can_skip else ""


def _as_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():  # A spreadsheet keeps 12 as 12.0.
        return str(int(cell))
    return "" if cell is None else str(cell)


def header_score(rows: list[Row], wanted: Wanted) -> int:
    return max((_score(row, wanted) for row in rows[:HEADER_SEARCH_ROWS]), default=0)


def has_columns(grid: Grid, wanted: Wanted) -> bool:
    return header_score(grid.rows, wanted) >= _SCORE_PER_COLUMN * len(wanted)


def _score(row: Row, wanted: Wanted) -> int:
    """Above all, how many wanted columns a row names; then how surely, and whether it is free of numbers."""
    names = [str(cell) for cell in row.cells]
    sure = [columns.candidates(names, role, given)[1] for role, given in wanted]
    if not any(sure):
        return 0
    has_id = bool(columns.candidates(names, ITEM_ID)[0])
    return _SCORE_PER_COLUMN * sum(map(bool, sure)) + 2 * sum(sure) + has_id + 20 * (not any(map(is_number, row.cells)))


def under_header(grid: Grid, wanted: Wanted, choices: Choices, notes: list[str]) -> Table:
    """Find the header below any titles, and return the table under it."""
    rows = [row for row in grid.rows if row.number not in choices.skip_row] if choices.skip_row else grid.rows
    if not rows:
        raise FileError("it is empty")
    top = rows[:HEADER_SEARCH_ROWS]
    positions = [columns.position(given) for _, given in wanted]
    if header_score(top, wanted):
        start = 1 + max(range(len(top)), key=lambda index: _score(top[index], wanted))
    elif None not in positions:  # Columns given by number: the data starts where they hold numbers.
        start = next((index for index, row in enumerate(top) if all(shifts.has_number(row, at) for at in positions)), 1)
    else:
        start = next((index for index, row in enumerate(top) if any(map(is_number, row.cells))), 1) or 1
    if start == 0:
        header, header_at = [""] * max(len(row.cells) for row in rows), f"row {rows[0].number}"
    else:
        header, header_at = [str(cell) for cell in rows[start - 1].cells], f"row {rows[start - 1].number}"
    if start > 1:
        notes.append(f"the header is {header_at}; what stands above it is not read")
    # Exports that were joined repeat their header, and a line that starts with # is a comment.
    body = [row for row in rows[start:] if row.cells != header and not _is_comment(row)]
    if grid.delimiter:
        shifts.check_lengths(body, header, grid.delimiter)
    return Table.of(grid, header, body, header_at)


def _is_comment(row: Row) -> bool:
    first = row.cells[0]
    return isinstance(first, str) and first.startswith("# ") and not any(map(is_number, row.cells))
