"""Reads a table's columns of numbers, with all that could make a number wrong: split cells, units and formulas."""

from collections.abc import Sequence
from dataclasses import replace

from knapstream.files.instance import Choices
from knapstream.files.tables import columns, shifts
from knapstream.files.tables.numbers import Numbers, Unusable, read_columns, unusable_in
from knapstream.files.tables.rows import Table
from knapstream.files.tables.units import may_be_one, meaning, unit_called, unit_in_format, unit_of_column
from knapstream.files.tables.unread import flag_to_ignore, is_ignored
from knapstream.messages import FileError, counted, listed_numbers, quoted

_CURRENCY_NAMES = {"currency", "currencycode", "ccy", "curr", "wahrung", "devise", "moneda", "waluta", "valuta"}
_UNIT_NAMES = {"unit", "units", "uom", "measure", "einheit", "unite", "unidad", "jednostka"}
_MONEY_NAMES = {"cost", "costs", "price", "budget", "kosten", "cout", "costo", "coste", "koszt"}


def read_amounts(
    table: Table,
    number_at: Sequence[int],
    name_at: Sequence[int],
    choices: Choices,
    notes: list[str],
    *,
    signed_at: int | None = None,
) -> tuple[Table, Numbers]:
    """Return the rows that count, and their numbers. A row that is empty in a column of `name_at` is unusable too."""
    table.check_calculated([*name_at, *number_at])
    shifts.check_split_numbers(table, number_at, name_at, choices)

    def read(rows: Table) -> Numbers:
        numbers = read_columns([rows.column(at, signed=at == signed_at) for at in number_at], choices.decimal)
        for at in name_at:
            if "" in (names := rows.texts(at)):
                raise Unusable(f"{rows.where(names.index(''), at)} is empty")
        return numbers

    try:
        numbers = read(table)
    except Unusable as first:
        unusable = {index for at in number_at for index in unusable_in(table.column(at, signed=at == signed_at))}
        unusable |= {index for at in name_at for index, name in enumerate(table.texts(at)) if not name}
        table = _without(table, sorted(unusable), first.fault, choices, notes)
        numbers = read(table)
    units = [_unit(table, at, unit) for at, unit in zip(number_at, numbers.units, strict=True)]
    if (currency := _unit_in_a_column(table, choices, notes)) and units and not units[0]:
        units[0] = currency if _MONEY_NAMES.intersection(columns.words(table.header[number_at[0]])) else ""
    return table, numbers._replace(units=units)


def _without(table: Table, unusable: list[int], fault: str, choices: Choices, notes: list[str]) -> Table:
    numbers = listed_numbers([table.rows[index].number for index in unusable])
    rows = f"{counted(len(unusable), table.noun)} ({numbers})"
    if choices.is_listing and table.can_skip and choices.skip_unusable:
        raise FileError(f"{fault}; correct {rows}, since --sync would remove the item of a row that is left out")
    if len(unusable) == 1 and not (choices.skip_unusable and table.can_skip and len(table.rows) > 1):
        raise FileError(f"{fault}; correct it{table.or_skip(unusable[0])}")
    if len(unusable) == len(table.rows):
        raise FileError(
            f"{fault}, and none of the {rows} can be used; correct them, or choose other columns by their flags"
        )
    if not (choices.skip_unusable and table.can_skip):
        skip = ", or leave them all out with --skip-unusable" if table.can_skip and not choices.is_listing else ""
        raise FileError(f"{fault}; in all, {rows} cannot be used: correct them{skip}")
    notes.append(f"left out as unusable: {rows}")
    dropped = set(unusable)
    kept = [row for index, row in enumerate(table.rows) if index not in dropped]
    return replace(table, rows=kept, unusable=[table.rows[index] for index in unusable])


def _unit(table: Table, at: int, in_cells: str) -> str:
    """Return the one unit that a column's cells, their number formats and its name give."""
    in_name = unit_of_column(table.header[at])
    if not may_be_one(in_cells, in_name):
        raise FileError(f"column {table.title(at)} has numbers in {in_cells!r}; convert them, or correct its name")
    first_in = {meaning(in_cells): (in_cells, "other cells are")} if in_cells else {}
    formats = table.formats.get(at, {})
    for number, _ in table.rows if formats else ():
        if (unit := unit_in_format(formats.get(number, ""))) and meaning(unit) not in first_in:
            first_in[meaning(unit)] = unit, f"row {number} is"
    if len(first_in) > 1:
        shown = " but ".join(f"{where} in {unit!r}" for unit, where in list(first_in.values())[:2])
        raise FileError(f"in column {table.title(at)}, {shown}; convert the column to one unit")
    return in_cells or in_name or next((unit for unit, _ in first_in.values()), "")


def _unit_in_a_column(table: Table, choices: Choices, notes: list[str]) -> str:
    """Refuse a column that gives the rows different currencies or units. Return the currency that it gives them all."""
    currency = ""
    for at, name in enumerate(table.header):
        words = columns.words(name)
        is_currency = not _CURRENCY_NAMES.isdisjoint(["".join(words), *words[-1:]])
        if not is_currency and words and _UNIT_NAMES.isdisjoint([words[0], words[-1]]):
            continue
        texts = dict.fromkeys(filter(None, table.texts(at)))
        units = {meaning(unit_called(text) or text.casefold()): text for text in texts}
        if len(units) > 1 and (is_currency or sum(bool(unit_called(text)) for text in units.values()) > 1):
            one, other, *_ = map(quoted, units.values())
            if not is_ignored(table.name(at), choices):
                raise FileError(
                    f"column {quoted(table.name(at))} has both {one} and {other}, and units are not converted; convert "
                    "the rows to one, or if it is not about the numbers that are read, add "
                    + flag_to_ignore(table.name(at))
                )
            notes.append(f"ignored as asked: {quoted(table.name(at))}, which has both {one} and {other}")
        elif is_currency and units and not is_ignored(name, choices):
            currency = unit_called(next(iter(texts)))
    return currency
