"""Delimited text and Excel workbooks, as rows of cells. Nothing here knows what a column means."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from knapstream.files.disk import MAX_FILE_BYTES
from knapstream.files.messages import FileError, quoted

HEADER_SEARCH_ROWS = 100
_DELIMITERS = ",;\t| "


class Row(NamedTuple):
    number: int  # As a spreadsheet shows it.
    cells: Sequence[object]  # Text is stripped, and an empty cell is "".


class Grid(NamedTuple):
    """The rows that are not empty."""

    origin: str
    rows: list[Row]
    delimiter: str | None = None
    sheet: str | None = None


def split_text(text: str, header_score: Callable[[list[Row]], int]) -> Grid:
    """Split at the delimiter that gives the best header; failing one, at that which splits most rows."""
    if told := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        text, delimiter = text[told.end() - 1 :], told[1]
    else:

        def merit(delimiter: str) -> tuple[int, int]:
            try:
                rows = list(islice(_rows(text[:200_000], delimiter, strict=False), HEADER_SEARCH_ROWS))
            except FileError:
                return 0, 0
            split = [row for row in rows if len(row.cells) > 1]
            # A title's words are no header: spaces delimit only if they give most rows one length.
            lengths = [len(row.cells) for row in split]
            regular = max(map(lengths.count, lengths), default=0)
            if delimiter == " " and (regular < len(rows) - 1 or re.search(r"[;\t|]|,\D|\D,", text[:2000])):
                return -1, 0
            return header_score(split), regular

        delimiter = max(reversed(_DELIMITERS), key=merit)
        if merit(delimiter)[1] == 0:  # One column, in which commas would be no delimiters.
            delimiter = ","
    origin = {",": "CSV", ";": "CSV with semicolons", "\t": "TSV"}.get(delimiter, "a text table")
    return Grid(origin, split_rows(text, delimiter), delimiter)


def split_rows(text: str, delimiter: str) -> list[Row]:
    try:
        return list(_rows(text, delimiter))
    except FileError:
        if delimiter == "\t":  # Many programs write TSV without quoting, so a quote is just a character.
            return list(_rows(text, delimiter, quoting=False))
        return list(_rows(re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE), delimiter))


def _rows(text: str, delimiter: str, *, strict: bool = True, quoting: bool = True) -> Iterator[Row]:
    lines: Iterable[str] = io.StringIO(text)
    if delimiter == "|":  # Markdown's rule under the header.
        lines = (line if line.strip("|-: \n") else "" for line in lines)
    quote = '"' if quoting else None
    number = 0
    try:
        for number, cells in enumerate(
            csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict, quotechar=quote), 1
        ):
            cells = [cell.strip() for cell in cells]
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


def is_workbook(data: bytes) -> bool:
    """Any other ZIP archive passes too, and is refused when it is opened."""
    return data.startswith(b"PK\x03\x04")


def read_sheets(data: bytes, only: str | None) -> list[Grid]:
    """Return a workbook's visible sheets, or the one named or numbered `only`. Formulas give their saved results."""
    import openpyxl

    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_FILE_BYTES:
            raise FileError(f"it unpacks to more than the limit of {MAX_FILE_BYTES:,} bytes; save the sheet as CSV")
        with warnings.catch_warnings(action="ignore"):  # They are about styles and extensions, not values.
            sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
            if only is None:
                sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
            else:
                sheets = [sheets[pick([sheet.title for sheet in sheets], only, "--sheet")]]
            grids = []
            for sheet in sheets:
                sheet.reset_dimensions()  # Some programs record a wrong extent, which would cut the table short.
                rows = _sheet_rows(sheet.iter_rows(values_only=True))
                grids.append(Grid(f"sheet {quoted(sheet.title)}", rows, sheet=sheet.title))
            return grids
    except FileError:
        raise
    except Exception as error:  # A damaged workbook fails in many ways, and openpyxl has no error of its own.
        raise FileError("it is damaged, or not an Excel workbook; save it again as .xlsx or CSV") from error


def _sheet_rows(values: Iterable[Sequence[object]]) -> list[Row]:
    rows = []
    for number, raw in enumerate(values, 1):
        cells = ["" if cell is None else cell.strip() if isinstance(cell, str) else cell for cell in raw]
        if any(cell != "" for cell in cells):
            rows.append(Row(number, cells))
    return rows


def pick(names: Sequence[str], wanted: str, flag: str) -> int:
    """Return the index of the name wanted, which may also be a number that counts from 1."""
    for same in (names, [name.casefold() for name in names], [str(number + 1) for number in range(len(names))]):
        for spelling in (wanted, wanted.casefold()):
            if spelling in same:
                return same.index(spelling)
    shown = ", ".join(quoted(name) for name in names[:5]) + (", ..." if len(names) > 5 else "")
    raise FileError(f"{flag} {quoted(wanted)} is not there; give a number from 1 to {len(names)}, or one of {shown}")
