"""Tells a file's format from its content, never from its name, and hands it to that format's reader."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from knapengine.records import Number
from knapstream.files import columns, documents, grids, published, tables
from knapstream.files.instance import Choices, Instance
from knapstream.files.tables import Table, Wanted
from knapstream.files.text import FileError, decode, read_bytes, tidy

_ZIP = b"PK\x03\x04"
_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF document",
    b"SQLite format": "an SQLite database",
}


def read_instance(path: str | Path, choices: Choices | None = None) -> Instance:
    """Read the items in a file, and its knapsacks if it has any. Raises FileError."""
    choices = choices or Choices()
    notes: list[str] = []
    data = read_bytes(path)
    with naming(path):
        instance = _items(data, choices, notes)
        # Quietly solving the only one would pass for having solved the one asked for.
        if choices.instance not in (None, "1") and instance.name is None:
            raise FileError("it holds just one instance; leave out --instance")
        if choices.sheet and not data.startswith(_ZIP):
            raise FileError("it is no workbook; leave out --sheet")
        return instance


def _items(data: bytes, choices: Choices, notes: list[str]) -> Instance:
    wanted = tables.item_columns(choices)
    if data.startswith(_ZIP):
        return tables.read_items(_sheet(data, wanted, choices, notes), choices, notes)
    text = text_of(data, choices, notes)
    if documents.is_json(text):
        return documents.read_items(documents.parse(text), choices, notes)
    if instance := published.read_published(text, choices, notes):
        return instance
    table = _delimited(text, wanted, choices, notes)
    return published.with_block_capacity(tables.read_items(table, choices, notes), table)


def read_knapsacks(path: str | Path, choices: Choices, notes: list[str]) -> dict[str, Number]:
    """Read a table of knapsacks. The flags that name rows and sheets are about the items, and do not apply here."""
    choices = replace(choices, skip_row=(), sheet=None)
    own_notes: list[str] = []
    data = read_bytes(path)
    with naming(path):
        try:
            capacities = _knapsacks(data, choices, own_notes)
        except tables.MissingColumn:
            if choices.capacity_column or not choices.size_column or columns.position(choices.size_column) is not None:
                raise
            # Jobs and machines often give what they take and what they have under one name.
            capacities = _knapsacks(data, replace(choices, capacity_column=choices.size_column), own_notes := [])
    notes.extend(f"{path}: {note}" for note in own_notes)
    return capacities


def _knapsacks(data: bytes, choices: Choices, notes: list[str]) -> dict[str, Number]:
    wanted = tables.knapsack_columns(choices)
    if data.startswith(_ZIP):
        table = _sheet(data, wanted, choices, notes, "keep one, or name its column with --capacity-column")
    elif documents.is_json(text := text_of(data, choices, notes)):
        return documents.read_knapsacks(documents.parse(text), choices, notes)
    else:
        table = _delimited(text, wanted, choices, notes)
    return tables.read_knapsacks(replace(table, can_skip=False), choices, notes)


@contextmanager
def naming(path: str | Path) -> Iterator[None]:
    """Put the file's name before a FileError."""
    try:
        yield
    except FileError as error:
        raise FileError(f"{'standard input' if str(path) == '-' else path}: {error}") from None


def text_of(data: bytes, choices: Choices, notes: list[str]) -> str:
    for start, kind in _NOT_READ.items():
        if data.startswith(start):
            raise FileError(f"it is {kind}, which cannot be read; save the table as .xlsx or CSV")
    text, encoding = decode(data, choices.encoding)
    if text.count("\0", 0, 1000) > 10:
        raise FileError("it is not text, or not in the encoding expected; save it as UTF-8 CSV, or give --encoding")
    if encoding == "windows-1252" and not choices.encoding:
        notes.append("read as Windows-1252, since it is not UTF-8; if letters look wrong, give --encoding")
    return tidy(text).replace("\0", "").removesuffix("\x1a")  # Padding, and DOS's end of file.


def _delimited(text: str, wanted: Wanted, choices: Choices, notes: list[str]) -> Table:
    grid = grids.split_text(text, lambda rows: tables.header_score(rows, wanted))
    return tables.under_header(grid, wanted, choices, notes)


def _sheet(
    data: bytes, wanted: Wanted, choices: Choices, notes: list[str], mend: str = "choose one with --sheet"
) -> Table:
    sheets = [sheet for sheet in grids.read_sheets(data, choices.sheet) if sheet.rows]
    if not sheets:
        raise FileError("it is empty")
    fitting = [sheet for sheet in sheets if tables.has_columns(sheet, wanted)]
    if len(wanted) == 1:  # One column says little: a sheet of items has a `size` too.
        best = max(tables.header_score(sheet.rows, wanted) for sheet in sheets)
        fitting = [sheet for sheet in fitting if tables.header_score(sheet.rows, wanted) == best]
    if len(fitting) > 1:
        raise FileError(f"the sheets {columns.list_names([sheet.sheet or '' for sheet in fitting])} all fit; {mend}")
    chosen = max(fitting or sheets, key=lambda sheet: (tables.header_score(sheet.rows, wanted), len(sheet.rows)))
    return tables.under_header(chosen, wanted, choices, notes)
