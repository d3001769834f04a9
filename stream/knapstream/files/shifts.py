"""Finds rows whose cells an unquoted delimiter, as in 1,234, has pushed to the right."""

import re
from collections.abc import Sequence
from itertools import islice

from knapstream.files.grids import Row
from knapstream.files.messages import FileError, quoted
from knapstream.files.numbers import is_number

_THOUSANDS = re.compile(r"[^\d,]{0,4}[1-9][0-9]{0,2},[0-9]{3}(\.[0-9]+)?[^\d,]{0,4}")
_ZERO_FIRST = re.compile(r"0[0-9]{2}")


def has_number(row: Row, column: int | None) -> bool:
    return column is not None and column < len(row.cells) and is_number(row.cells[column])


def check_lengths(rows: list[Row], header: list[str], delimiter: str) -> None:
    """Refuse a row that has been pushed past the header's end."""
    width = len(header)
    fitting = list(islice((row for row in rows if len(row.cells) == width), 50))
    last_holds_text = bool(fitting) and not any(has_number(row, width - 1) for row in fitting)
    for row in rows:
        if len(row.cells) <= width:
            continue
        if any(row.cells[width:]) or (last_holds_text and (not header[-1] or has_number(row, width - 1))):
            raise FileError(
                f"row {row.number} has {len(row.cells)} cells but the header has {width}; put quotes around any "
                f"number or text that holds {delimiter!r}"
            )


def check_split_numbers(rows: list[Row], width: int, number_columns: Sequence[int], notes: list[str]) -> None:
    """Find a comma-separated row that omits its last cells, and so has room for the halves of a split number.

    Its last number then spills into the next column. The signs are a half such as 000, or that only rows which may
    hold a split number have a number in that column.
    """
    spill = max(number_columns) + 1
    if spill >= width:
        return
    for column in filter(None, number_columns):
        padded = [row for row in rows if column < len(row.cells) and _ZERO_FIRST.match(str(row.cells[column]))]
        if padded and all(_joined(row, column) and has_number(row, spill) for row in padded):
            doubt = _doubt(padded[0], _joined(padded[0], column))
            raise FileError(f"{doubt}; put quotes around it, or if they are two numbers, drop the leading zero")
    suspects = []
    for row in rows:
        if has_number(row, spill):
            number = next(filter(None, (_joined(row, column) for column in range(1, spill + 1))), "")
            if not number:
                return
            suspects.append((row, number))
    if not 0 < len(suspects) < len(rows):
        return
    doubt = _doubt(*suspects[0])
    if any(len(row.cells) < width for row in rows):
        raise FileError(f"{doubt}; put quotes around it, or if they are two numbers, give every row {width} cells")
    notes.append(f"{doubt}, but is read as two; if it is one, put quotes around it")  # Programs write full rows.


def _joined(row: Row, column: int) -> str:
    """Return the number that a cell and the one before it would make, or nothing."""
    text = f"{row.cells[column - 1]},{row.cells[column]}"
    return text if _THOUSANDS.fullmatch(text) else ""


def _doubt(row: Row, number: str) -> str:
    return f"{quoted(number)} in row {row.number} may be one number that its comma has split"
