"""Finds rows whose cells an unquoted delimiter, as in 1,234, has pushed to the right."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

from knapstream.files.instance import Choices
from knapstream.files.tables import columns
from knapstream.files.tables.numbers import is_number
from knapstream.files.tables.rows import Row, Table
from knapstream.files.tables.unread import flag_to_ignore, is_ignored
from knapstream.messages import FileError, counted, listed_numbers, quoted

_THOUSANDS = re.compile(r"[^\d,]{0,4}[1-9][0-9]{0,2},[0-9]{3}(\.[0-9]+)?[^\d,]{0,4}")
_ZERO_FIRST = re.compile(r"0[0-9]{2}")
_FOR_TEXT = {"note", "notes", "comment", "comments", "description", "remark", "remarks", "details"}


def has_number(row: Row, column: int | None) -> bool:
    return column is not None and column < len(row.cells) and is_number(row.cells[column])


def check_lengths(rows: list[Row], header: list[str], delimiter: str) -> None:
    """Refuse the rows that have been pushed past the header's end."""
    width = len(header)
    fitting = list(islice((row for row in rows if len(row.cells) == width), 50))
    last_holds_text = bool(fitting) and not any(has_number(row, width - 1) for row in fitting)
    pushed = [
        row
        for row in rows
        if len(row.cells) > width
        and (any(row.cells[width:]) or (last_holds_text and (not header[-1] or has_number(row, width - 1))))
    ]
    if pushed:
        numbers = listed_numbers([row.number for row in pushed])
        in_all = f", and in all {counted(len(pushed), 'row')} ({numbers}) have too many" if pushed[1:] else ""
        raise FileError(
            f"row {pushed[0].number} has {len(pushed[0].cells)} cells but the header has {width}{in_all}; "
            f"put quotes around any number or text that holds {delimiter!r}"
        )


def check_split_numbers(table: Table, number_at: Sequence[int], name_at: Sequence[int], choices: Choices) -> None:
    """Refuse a row whose last cells are empty or omitted, and which thus has room for the halves of a split number.

    Its last number then spills into the next column. The signs are a half such as 000, a row that is too long, or that
    only rows which may hold a split number have a number in that column. Where the rows are full, the user can vouch
    for that column. One in `name_at` is beyond doubt, since no row omits its id.
    """
    if table.delimiter not in (",", " ") or not number_at:
        return
    rows, header, width, spill = table.rows, table.header, len(table.header), max(number_at) + 1

    def first_split(suspects: Iterator[Row]) -> tuple[Row, int] | None:
        """Return the first row and where its number is split, or None if any of the rows cannot hold one."""
        first = None
        for row in suspects:
            column = next((at for at in range(1, min(spill + 1, len(row.cells))) if _is_split(row, at)), None)
            if column is None:
                return None
            first = first or (row, column)
        return first

    def refusal(row: Row, column: int, advice: str) -> FileError:
        number = quoted(f"{row.cells[column - 1]}{table.delimiter}{row.cells[column]}")
        return FileError(
            f"{number} in row {row.number} may be one number that its {'comma' if table.delimiter == ',' else 'space'} "
            f"has split; put quotes around it, or if they are two numbers, {advice}"
        )

    longest = max(len(row.cells) for row in rows)
    long_rows = (row for row in rows if len(row.cells) == longest and has_number(row, spill))
    if longest > width and (found := first_split(long_rows)):
        raise refusal(*found, f"give every row {width} cells")
    if spill >= width:
        return
    for column in filter(None, number_at):
        padded = [row for row in rows if column < len(row.cells) and _ZERO_FIRST.match(str(row.cells[column]))]
        if padded and all(_is_split(row, column) and has_number(row, spill) for row in padded):
            raise refusal(padded[0], column, "drop the leading zero")
    for column in range(spill, min(width, spill + 3)):
        if not (found := first_split(row for row in rows if has_number(row, column) and has_number(row, spill))):
            continue
        others = [row for row in rows if not has_number(row, column)]
        is_short = any(len(row.cells) <= column for row in others)
        if is_short and column == spill:
            raise refusal(*found, f"give every row {width} cells")
        is_for_text = columns.key(header[column]) in _FOR_TEXT or (any(header) and not header[column])
        is_doubtful = is_for_text or is_short or any(column == spill or row.cells[column] for row in others)
        if is_doubtful and column not in name_at and not is_ignored(table.name(column), choices):
            raise refusal(*found, f"add {flag_to_ignore(table.name(column))}")


def _is_split(row: Row, column: int) -> bool:
    """Tell whether a cell and the one before it would make one number."""
    return bool(_THOUSANDS.fullmatch(f"{row.cells[column - 1]},{row.cells[column]}"))
