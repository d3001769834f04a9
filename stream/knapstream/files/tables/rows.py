"""Rows of cells, and how delimited text is split into them. Nothing here knows what a column means."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from knapstream.files import limits
from knapstream.files.instance import Choices
from knapstream.files.tables.numbers import ACCOUNTING_ZERO, Column
from knapstream.messages import FileError, counted, quoted

_LINE = re.compile(r".*\n|.+")


class Uncalculated:
    """A workbook's cell that has a formula but no result."""

    def __str__(self) -> str:
        return "=?"


class Row(NamedTuple):
    number: int  # As a spreadsheet shows it.
    cells: Sequence[object]  # Text is stripped, and an empty cell is "".

    def with_cell(self, at: int, cell: object) -> "Row":
        return Row(self.number, [*self.cells[:at], *[""] * (at - len(self.cells)), cell, *self.cells[at + 1 :]])


@dataclass
class Table:
    """The rows that are not empty. Until a header is found, they include it and any titles."""

    origin: str  # The format, in words.
    rows: list[Row]
    header: list[str] = field(default_factory=list)
    header_at: str = ""  # Where messages place the header.
    noun: str = "row"  # What messages call a row. Anything else is a JSON record.
    can_skip: bool = True  # Whether --skip-row applies.
    delimiter: str | None = None
    sheet: str | None = None  # Its title in a workbook.
    is_hidden: bool = False  # Then its rows are not read.
    above: list[Row] = field(default_factory=list)  # The titles over the header.
    unusable: list[Row] = field(default_factory=list)  # Taken out of the rows by --skip-unusable.
    sizes: tuple[str, ...] = ()  # The columns that the format itself makes sizes.
    # A workbook's number formats, and what the lower cells of a merged range show, by column and row.
    formats: Mapping[int, Mapping[int, str]] = field(default_factory=dict)
    merged: Mapping[int, Mapping[int, object]] = field(default_factory=dict)

    def cells(self, at: int) -> list[object]:
        return [cells[at] if at < len(cells) else "" for _, cells in self.rows]

    def texts(self, at: int) -> list[str]:
        return [as_text(cell) for cell in self.cells(at)]

    def shown(self, at: int) -> list[object]:
        """Return the cells as a reader sees them: one that is merged down several rows stands in each."""
        cells, merged = self.cells(at), self.merged.get(at)
        if not merged:
            return cells
        return [merged.get(row.number, cell) for row, cell in zip(self.rows, cells, strict=True)]

    def column(self, at: int, *, signed: bool = False) -> Column:
        """Return cells that should be numbers, for `read_columns`."""
        return Column(self.cells(at), lambda index: self.where(index, at), signed)

    def check_calculated(self, used: Iterable[int]) -> None:
        for at in () if self.sheet is None else used:
            if found := [index for index, cell in enumerate(self.cells(at)) if isinstance(cell, Uncalculated)]:
                raise FileError(
                    f"{self.where(found[0], at)} is a formula that was never calculated ({counted(len(found), 'row')} "
                    "in all); open and save the workbook in a spreadsheet program, so that its formulas have results"
                )

    def name(self, at: int) -> str:
        """Return what a flag can call a column."""
        return self.header[at] or str(at + 1)

    def title(self, at: int) -> str:
        return quoted(self.header[at]) if self.header[at] else str(at + 1)

    def where(self, index: int, at: int) -> str:
        kind = "column" if self.noun == "row" else "field"
        return f"{self.noun} {self.rows[index].number}, {kind} {self.title(at)}"

    def or_skip(self, index: int) -> str:
        return f", or leave the {self.noun} out with --skip-row {self.rows[index].number}" if self.can_skip else ""


def as_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():  # A spreadsheet keeps 12 as 12.0.
        return str(int(cell))
    return "" if cell is None else str(cell)


def split_rows(text: str, delimiter: str, choices: Choices) -> list[Row]:
    limits.check_cells(text, delimiter, choices)
    with suppress(FileError):
        return list(read_rows(text, delimiter))
    try:
        return list(read_rows(_requoted(text, delimiter), delimiter))
    except FileError:
        if delimiter != "\t":
            raise
    return list(read_rows(text, delimiter, quoting=False))  # Many programs write TSV without quoting.


def _requoted(text: str, delimiter: str) -> str:
    """Drop the spaces after a quoted cell, and quote a cell that only starts with a quoted word: `"Green" yards`."""
    mark = re.escape(delimiter)
    whole, word = rf'("(?:[^"]|"")*+") *(?={mark}|$)', rf'("[^"\n{mark}]*"[^\n{mark}]*)'
    cell = re.compile(rf"(?<![^\n{mark}]) *+(?:{whole}|{word})", re.MULTILINE)
    return cell.sub(lambda found: found[1] or '"' + found[2].replace('"', '""') + '"', text)


def read_rows(text: str, delimiter: str, *, strict: bool = True, quoting: bool = True) -> Iterator[Row]:
    lines: Iterable[str] = map(re.Match.group, _LINE.finditer(text))  # A StringIO would take four bytes a character.
    if delimiter == "|":  # Markdown's rule under the header.
        lines = (line if line.strip("|-: \n") else "" for line in lines)
    elif delimiter == " ":
        lines = (line.rstrip(" \n") + "\n" for line in lines)
    quote = '"' if quoting else None
    number = 0
    try:
        for number, raw in enumerate(
            csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict, quotechar=quote), 1
        ):
            cells = tuple(map(str.strip, raw))
            if "-" in cells and delimiter != "|":
                cells = tuple(ACCOUNTING_ZERO if cell.lstrip() == ACCOUNTING_ZERO else cell.strip() for cell in raw)
            if any(cells):
                yield Row(number, cells)
    except csv.Error as error:
        if "field limit" in str(error):
            raise FileError(
                f"row {number + 1} has a cell of over {csv.field_size_limit():,} characters; shorten it, or close its "
                'quote (") if it has one'
            ) from None
        raise FileError(
            f'row {number + 1} has a quote (") that is not closed where its cell ends; close it, or double it'
        ) from None
