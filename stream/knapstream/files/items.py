"""Reads items or knapsacks from a table. What is ambiguous is refused, with the flag that settles it."""

from dataclasses import replace
from typing import NamedTuple

from knapengine.ids import MAX_ID_BYTES
from knapengine.records import Number
from knapstream.files import columns, shifts, totals
from knapstream.files.columns import CAPACITY, ITEM_ID, KNAPSACK_ID, LABEL, SIZE, VALUE, Role
from knapstream.files.instance import Choices, DecimalMark, Instance, Knapsacks, counting_ids, name_knapsacks
from knapstream.files.messages import FileError, quoted
from knapstream.files.numbers import is_number, read_columns
from knapstream.files.tables import Table, Wanted
from knapstream.files.units import check_alike, unit_of_column


class MissingColumn(FileError):
    """No column has a name that is usual for what is wanted."""


class _Contents(NamedTuple):
    table: Table  # The rows that count.
    id_at: int | None
    number_at: list[int]
    ids: list[str] | None
    numbers: list[list[Number]]  # For each wanted column.
    decimal: DecimalMark | None
    unit: str  # Of the first wanted column.


def item_columns(choices: Choices) -> Wanted:
    size = (SIZE, choices.size_column)
    return [size] if choices.value_each is not None else [size, (VALUE, choices.value_column)]


def knapsack_columns(choices: Choices) -> Wanted:
    return [(CAPACITY, choices.capacity_column)]


def refuse_column_flags(choices: Choices, kind: str) -> None:
    """Ignoring a flag, for a format with a fixed layout, would pass for having followed it."""
    for name in ("id_column", "size_column", "value_column", "value_each"):
        if getattr(choices, name) is not None:
            raise FileError(f"it holds {kind}, not a table; leave out --{name.replace('_', '-')}")


def read_items(table: Table, choices: Choices, notes: list[str]) -> Instance:
    table, id_at, number_at, ids, numbers, decimal, unit = _read(
        table, ITEM_ID, choices.id_column, item_columns(choices), choices, notes
    )
    values = numbers[1] if choices.value_each is None else [choices.value_each] * len(table.rows)
    label_at = next((at for at in columns.candidates(table.header, LABEL)[0] if at not in (id_at, *number_at)), None)
    labels = None if label_at is None else table.texts(label_at)
    _note_unused(table, {id_at, label_at, *number_at}, notes)
    roles = zip(("id", "size", "value"), (id_at, *number_at), strict=False)
    origin = ", ".join([table.origin, *(f"{role} from {table.title(at)}" for role, at in roles if at is not None)])
    ids = ids or counting_ids(len(values))
    return Instance(origin, ids, numbers[0], values, labels=labels, notes=notes, decimal=decimal, size_unit=unit)


def read_knapsacks(table: Table, choices: Choices, notes: list[str]) -> Knapsacks:
    table = replace(table, can_skip=False)  # --skip-row is about the items.
    table, id_at, number_at, ids, [capacities], _, unit = _read(
        table, KNAPSACK_ID, choices.knapsack_id_column, knapsack_columns(choices), choices, notes
    )
    _note_unused(table, {id_at, *number_at}, notes)
    return Knapsacks(dict(zip(ids, capacities, strict=True)) if ids else name_knapsacks(capacities), unit)


def use_knapsacks(instance: Instance, knapsacks: Knapsacks) -> None:
    """Put them in place of any that the instance has."""
    check_alike(instance.size_unit, knapsacks.unit, instance.notes)
    instance.capacities = knapsacks.capacities


def _read(
    table: Table, id_role: Role, id_column: str | None, wanted: Wanted, choices: Choices, notes: list[str]
) -> _Contents:
    id_at = columns.find(table.header, id_role, id_column, table.header_at)
    number_at = _number_columns(table, wanted)
    if not table.rows:
        raise FileError(
            f"there is nothing under the header in {table.header_at}" if table.noun == "row" else "it is empty"
        )
    if id_at is None:
        id_at = _first_text_column(table, number_at)
    table = totals.without_labelled(table, id_at, number_at, choices, notes)
    if table.delimiter == ",":
        shifts.check_split_numbers(table.rows, len(table.header), number_at, notes)
    numbers, units, decimal = read_columns(
        [table.column(at, signed=role is VALUE) for (role, _), at in zip(wanted, number_at, strict=True)],
        choices.decimal,
        plain_points=table.plain_points,
    )
    unit = units[0] or unit_of_column(table.header[number_at[0]])
    table, numbers = totals.without_sums(table, id_at, number_at, numbers, choices, notes)
    if id_at is None:
        return _Contents(table, None, number_at, None, numbers, decimal, unit)
    kept = _distinct_ids(table, id_at, choices, id_role)
    if len(kept) < len(table.rows):
        notes.append(f"left out for a repeated id: {len(table.rows) - len(kept):,} of {len(table.rows):,}")
        table = replace(table, rows=[table.rows[index] for index in kept.values()])
        numbers = [[column[index] for index in kept.values()] for column in numbers]
    return _Contents(table, id_at, number_at, list(kept), numbers, decimal, unit)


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
    if 0 in number_at:
        return None
    cells = table.cells(0)
    distinct = all(isinstance(cell, str) and cell for cell in cells) and len(set(cells)) == len(cells)
    return 0 if distinct and not all(map(is_number, cells[:100])) else None


def _distinct_ids(table: Table, at: int, choices: Choices, role: Role) -> dict[str, int]:
    """Return each id with the index of its row."""
    cells, ids = table.cells(at), table.texts(at)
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
