"""Reads items or knapsacks from rows of cells. What is ambiguous is refused, with the flag that settles it."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from knapengine.ids import MAX_ID_BYTES
from knapengine.records import Number
from knapstream.files import columns, shifts
from knapstream.files.columns import CAPACITY, ITEM_ID, KNAPSACK_ID, LABEL, SIZE, VALUE, Role
from knapstream.files.grids import HEADER_SEARCH_ROWS, Grid, Row
from knapstream.files.instance import Choices, DecimalMark, Instance, counting_ids, name_knapsacks
from knapstream.files.numbers import Column, is_number, read_columns
from knapstream.files.text import FileError, quoted

TOTAL = re.compile(
    r"(grand |sub-? ?)?(totals?|sum|summe|gesamt|totaal|totale|razem|suma|somme|average|итого|合计|合計)\s*(:|\(.*\))?",
    re.IGNORECASE,
)

Wanted = Sequence[tuple[Role, str | None]]  # The number columns that a table needs, each with its flag's value.


class MissingColumn(FileError):
    """No column has a name that is usual for what is wanted."""


@dataclass
class Table:
    """Rows under a header. `noun` is what messages call a row, and `header_at` where they place the header."""

    origin: str
    header: list[str]
    rows: list[Row]
    header_at: str
    noun: str = "row"
    plain_points: bool = True
    can_skip: bool = True
    delimiter: str | None = None

    def cells(self, column: int) -> list[object]:
        return [cells[column] if column < len(cells) else "" for _, cells in self.rows]

    def title(self, column: int) -> str:
        return quoted(self.header[column]) if self.header[column] else str(column + 1)

    def where(self, index: int, column: int) -> str:
        kind = "column" if self.noun == "row" else "field"
        return f"{self.noun} {self.rows[index].number}, {kind} {self.title(column)}"

    def or_skip(self, index: int) -> str:
        skip = f", or leave the {self.noun} out with --skip-row {self.rows[index].number}"
        return skip if self.can_skip and self.noun != "knapsack" else ""


def item_columns(choices: Choices) -> Wanted:
    size = (SIZE, choices.size_column)
    return [size] if choices.value_each is not None else [size, (VALUE, choices.value_column)]


def numbered_columns(choices: Choices) -> bool:
    return all(columns.position(given) is not None for _, given in item_columns(choices))


def refuse_column_flags(choices: Choices, kind: str) -> None:
    """Ignoring a flag, for a format with a fixed layout, would pass for having followed it."""
    for name in ("id_column", "size_column", "value_column", "value_each"):
        if getattr(choices, name) is not None:
            raise FileError(f"it holds {kind}, not a table; leave out --{name.replace('_', '-')}")


def knapsack_columns(choices: Choices) -> Wanted:
    return [(CAPACITY, choices.capacity_column)]


def header_score(rows: list[Row], wanted: Wanted) -> int:
    return max((_score(row, wanted) for row in rows[:HEADER_SEARCH_ROWS]), default=0)


def has_columns(grid: Grid, wanted: Wanted) -> bool:
    return header_score(grid.rows, wanted) >= 100 * len(wanted)


def _score(row: Row, wanted: Wanted) -> int:
    """Above all, how many wanted columns a row names; then how surely, and whether it is free of numbers."""
    names = [str(cell) for cell in row.cells]
    sure = [columns.candidates(names, role, given)[1] for role, given in wanted]
    if not any(sure):
        return 0
    has_id = bool(columns.candidates(names, ITEM_ID)[0])
    return 100 * sum(map(bool, sure)) + 2 * sum(sure) + has_id + 20 * (not any(map(is_number, row.cells)))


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
        start = next((index for index, row in enumerate(top) if all(shifts.number_at(row, at) for at in positions)), 1)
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
    plain_points = grid.delimiter in (",", " ", "|")
    return Table(grid.origin, header, body, header_at, plain_points=plain_points, delimiter=grid.delimiter)


def _is_comment(row: Row) -> bool:
    first = row.cells[0]
    return isinstance(first, str) and first.startswith("# ") and not any(map(is_number, row.cells))


def read_items(table: Table, choices: Choices, notes: list[str]) -> Instance:
    id_at = columns.find(table.header, ITEM_ID, choices.id_column, table.header_at)
    number_at = _number_columns(table, item_columns(choices))
    if id_at is None:
        id_at = _first_text_column(table, number_at)
    table, ids, numbers, decimal = _read(table, id_at, number_at, choices, ITEM_ID, notes)
    values = numbers[1] if choices.value_each is None else [choices.value_each] * len(table.rows)
    label_at = next((at for at in columns.candidates(table.header, LABEL)[0] if at not in (id_at, *number_at)), None)
    labels = None if label_at is None else [_as_text(cell) for cell in table.cells(label_at)]
    _note_unused(table, {id_at, label_at, *number_at}, notes)
    roles = zip(("id", "size", "value"), (id_at, *number_at), strict=False)
    origin = ", ".join([table.origin, *(f"{role} from {table.title(at)}" for role, at in roles if at is not None)])
    return Instance(origin, ids or counting_ids(len(values)), numbers[0], values, {}, labels, notes, decimal=decimal)


def read_knapsacks(table: Table, choices: Choices, notes: list[str]) -> dict[str, Number]:
    id_at = columns.find(table.header, KNAPSACK_ID, choices.knapsack_id_column, table.header_at)
    number_at = _number_columns(table, knapsack_columns(choices))
    if id_at is None:
        id_at = _first_text_column(table, number_at)
    table, ids, [capacities], _ = _read(table, id_at, number_at, choices, KNAPSACK_ID, notes)
    _note_unused(table, {id_at, *number_at}, notes)
    return dict(zip(ids, capacities, strict=True)) if ids else name_knapsacks(capacities)


def _number_columns(table: Table, wanted: Wanted) -> list[int]:
    found = [columns.find(table.header, role, given, table.header_at) for role, given in wanted]
    prices = [at for at, name in enumerate(table.header) if columns.key(name) in ("price", "prices")]
    if len(found) == 2 and found.count(None) == 1 and len(prices) == 1 and prices[0] not in found:
        found[found.index(None)] = prices[0]  # Beside a weight a price is the value; beside a value, the size.
    for (role, _), at in zip(wanted, found, strict=True):
        if at is None:
            other = ", or give all items one value with --value-each" if role is VALUE else ""
            raise MissingColumn(
                f"{table.header_at} names no {role.noun} column among {columns.list_names(table.header)}; "
                f"choose one with {role.flag}, by name or number{other}"
            )
    return [at for at in found if at is not None]


def _first_text_column(table: Table, number_at: list[int]) -> int | None:
    """Under any name, a first column of distinct texts serves as the ids."""
    if 0 in number_at or not table.rows:
        return None
    cells = table.cells(0)
    distinct = all(isinstance(cell, str) and cell for cell in cells) and len(set(cells)) == len(cells)
    return 0 if distinct and not all(map(is_number, cells[:100])) else None


def _read(
    table: Table, id_at: int | None, number_at: list[int], choices: Choices, id_role: Role, notes: list[str]
) -> tuple[Table, list[str] | None, list[list[Number]], DecimalMark | None]:
    """Return the rows that count, their ids, their number columns and the decimal mark."""
    if not table.rows:
        raise FileError(
            f"there is nothing under the header in {table.header_at}" if table.noun == "row" else "it is empty"
        )
    table = _without_totals(table, _labelled_totals(table, id_at, number_at), choices, notes)
    if table.delimiter == ",":
        shifts.check_split_numbers(table.rows, len(table.header), number_at, notes)
    numbers, decimal = read_columns(
        [_column(table, at, signed=place == 1) for place, at in enumerate(number_at)],
        choices.decimal,
        plain_points=table.plain_points,
    )
    for find_totals in (_subtotals, _summing_row):
        if (totals := find_totals(table, id_at, number_at, numbers)) and choices.totals != "keep":
            table = _without_totals(table, totals, choices, notes)
            numbers = [[number for index, number in enumerate(column) if index not in totals] for column in numbers]
    if id_at is None:
        return table, None, numbers, decimal
    kept = _distinct_ids(table, id_at, choices, id_role)
    if len(kept) < len(table.rows):
        notes.append(f"left out for a repeated id: {len(table.rows) - len(kept):,} of {len(table.rows):,}")
        table = replace(table, rows=[table.rows[index] for index in kept.values()])
        numbers = [[column[index] for index in kept.values()] for column in numbers]
    return table, list(kept), numbers, decimal


def _column(table: Table, at: int, signed: bool) -> Column:
    def mend(index: int) -> str:
        unsaved = table.origin.startswith("sheet") and not any(cell != "" for cell in table.cells(at))
        if unsaved:
            return "if the column holds formulas, open and save the workbook so that it has their results"
        return f"correct it{table.or_skip(index)}"

    return Column(table.cells(at), lambda index: table.where(index, at), signed, mend)


def _labelled_totals(table: Table, id_at: int | None, number_at: list[int]) -> dict[int, str]:
    """Find the rows that call themselves a total, in the id column or the first one. JSON has no such rows."""
    found = {}
    for at in {0, id_at or 0} - {*number_at} if table.noun == "row" else ():
        for index, cell in enumerate(table.cells(at)):
            if isinstance(cell, str) and TOTAL.fullmatch(cell):
                found[index] = f"{table.where(index, at)} is {quoted(cell)}"
    return found


def _subtotals(table: Table, id_at: int | None, number_at: list[int], numbers: list[list[Number]]) -> dict[int, str]:
    """Find rows such as `North Total`, as Excel makes them: the size is the sum of the group just above."""
    found: dict[int, str] = {}
    for at in {0, id_at or 0} - {*number_at} if table.noun == "row" else ():
        group_start, group_size = 0, 0.0
        for index, (cell, size) in enumerate(zip(table.cells(at), numbers[0], strict=True)):
            if index > group_start and math.isclose(group_size, size) and _mentions_total(str(cell)):
                found[index] = f"{table.where(index, at)} is {quoted(cell)}"
                group_start, group_size = index + 1, 0.0
            else:
                group_size += float(size)
    return found


def _mentions_total(text: str) -> bool:
    return any(TOTAL.fullmatch(word) for word in text.split())


def _summing_row(table: Table, id_at: int | None, number_at: list[int], numbers: list[list[Number]]) -> dict[int, str]:
    """Find a last row that is the sum of those above it, where that is unlikely to be chance."""
    last = len(table.rows) - 1
    if table.noun != "row" or last < 2:
        return {}
    if not all(math.isclose(math.fsum(column[:-1]), column[-1], rel_tol=1e-9) for column in numbers):
        return {}
    unnamed = id_at is not None and table.cells(id_at)[last] == ""
    says_so = any(_mentions_total(str(cell)) for cell in table.rows[last].cells)
    if unnamed or says_so or (last >= 3 and numbers[0] != numbers[-1]):
        return {last: f"{table.where(last, number_at[0])} is the sum of the rows above"}
    return {}


def _without_totals(table: Table, totals: dict[int, str], choices: Choices, notes: list[str]) -> Table:
    if not totals or choices.totals == "keep":
        return table
    if choices.totals is None:
        raise FileError(
            f"{totals[min(totals)]}, so it looks like a totals row; "
            "leave it out with --totals skip, or count it with --totals keep"
        )
    notes.append(f"totals left out: row {', '.join(str(table.rows[index].number) for index in sorted(totals))}")
    return replace(table, rows=[row for index, row in enumerate(table.rows) if index not in totals])


def _distinct_ids(table: Table, at: int, choices: Choices, role: Role) -> dict[str, int]:
    """Return each id with the index of its row."""
    cells = table.cells(at)
    ids = [_as_text(cell) for cell in cells]
    if table.noun != "row" and (odd := [i for i, cell in enumerate(cells) if isinstance(cell, bool | list | dict)]):
        raise FileError(f"{table.where(odd[0], at)} is {quoted(ids[odd[0]])}, but an id must be text or a number")
    taken = set(ids)
    copies: dict[str, int] = {}
    kept: dict[str, int] = {}
    for index, id in enumerate(ids):
        if id in kept:
            if choices.repeated_ids is None:
                raise FileError(
                    f"{table.where(index, at)} repeats the id {quoted(id)} of {table.noun} "
                    f"{table.rows[kept[id]].number}; keep both with --repeated-ids number, one with "
                    f"--repeated-ids first or last, or choose another column with {role.flag}"
                )
            if choices.repeated_ids == "first":
                continue
            if choices.repeated_ids == "number":
                copy = copies.get(id, 1) + 1
                while f"{id}#{copy}" in taken:
                    copy += 1
                copies[id] = copy
                id = f"{id}#{copy}"
        if not id or (len(id) > MAX_ID_BYTES // 4 and len(id.encode()) > MAX_ID_BYTES):
            fault = f"is over {MAX_ID_BYTES} bytes long" if id else "is empty"
            raise FileError(
                f"{table.where(index, at)} {fault}; give it an id, or choose another column with {role.flag}"
                f"{table.or_skip(index)}"
            )
        kept[id] = index
    return kept


def _as_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():  # A spreadsheet keeps 12 as 12.0.
        return str(int(cell))
    return "" if cell is None else str(cell)


def _note_unused(table: Table, used: set[int | None], notes: list[str]) -> None:
    unused: list[str] = []
    rivals: list[str] = []
    for at, name in enumerate(table.header):
        if at in used or not name:
            continue
        if columns.key(name) not in columns.RULES:
            (rivals if columns.candidates([name], SIZE)[0] else unused).append(name)
        elif count := sum(cell not in ("", None, [], False) for cell in table.cells(at)):
            notes.append(
                f"{quoted(name)} is ignored, though it is filled in for {count:,} of {len(table.rows):,}: "
                "each item is packed at most once, whatever else is packed"
            )
    if rivals:
        notes.append(f"sizes have one dimension, so nothing is limited by {columns.list_names(rivals)}")
    if unused:
        notes.append(f"not used: {columns.list_names(unused)}")
