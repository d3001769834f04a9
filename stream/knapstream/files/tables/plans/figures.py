"""Capacities that are given one by one: in flags, in rows such as `Budget | 250,000`, or in a column of the items."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from knapengine.model.ids import to_id
from knapstream.errors import KnapstreamError
from knapstream.files.instance import Choices, knapsack_ids
from knapstream.files.tables import columns, rules, shifts
from knapstream.files.tables.amounts import read_amounts
from knapstream.files.tables.columns import CAPACITY
from knapstream.files.tables.numbers import Column, is_number, read_columns, unit_of
from knapstream.files.tables.plans.knapsacks import Knapsacks, Limit
from knapstream.files.tables.plans.subject import COUNT, MAIN, Subject, plain, sounds_like_limit
from knapstream.files.tables.rows import Row, Table, as_text
from knapstream.files.tables.units import meaning, scale_of, unit_called, unit_in_format, unit_of_column
from knapstream.files.tables.unread import flag_to_ignore, is_ignored
from knapstream.messages import FileError, quoted

_LONGEST_UNIT = 15  # A longer text beside a number is a remark.
_NEXT_PAIR = re.compile(r",\s*(?=[^\d\s,=][^,=]*=)")


def from_flags(subject: Subject, choices: Choices) -> Knapsacks:
    """Read `C`, `ID=C`, `COLUMN=C`, `ID:COLUMN=C`, and `COLUMN=C,COLUMN=C` for one knapsack."""
    flags = [
        [_figure(pair, subject) for pair in (_NEXT_PAIR.split(text) if text.count("=") > 1 else [text])]
        for text in choices.capacity
    ]
    names_sizes = any(size for flag in flags for _, size, _ in flag)
    several_bare = sum(not id and not size for flag in flags for id, size, _ in flag) > 1
    rooms: dict[str, dict[str, str]] = {}
    for number, flag in enumerate(flags, 1):
        # The flags that name no knapsack are about the same one, if they name sizes.
        is_own = not names_sizes or several_bare or len(flag) > 1
        for id, size, amount in flag:
            id = id or (flag[0][0] if flag[0][1] else "") or f"knapsack-{number if is_own else 1}"
            room = rooms.setdefault(to_id(id, "the id in --capacity"), {})
            if size in room:
                what = (
                    f"{quoted(size)} twice; for several knapsacks, write ID:{size}=C"
                    if size
                    else f"{quoted(id)} twice; give each its own id"
                )
                raise KnapstreamError(f"--capacity names {what}")
            room[size] = amount
    sizes = list(dict.fromkeys(size for room in rooms.values() for size in room))
    for id, room in rooms.items():
        if lacking := [size for size in sizes if size not in room and size]:
            if list(room) == [MAIN] and not id.startswith("knapsack-"):
                has = columns.list_names(subject.amounts)
                raise KnapstreamError(f"--capacity names {quoted(id)}, which is no column of sizes; there are {has}")
            raise KnapstreamError(f"--capacity gives {quoted(id)} no {quoted(lacking[0])}; add ID:COLUMN=C for each")
    if len(flags) == len(flags[0]) == 1 and sizes == [subject.main] and ":" not in choices.capacity[0]:
        rooms = {choices.capacity[0].rpartition("=")[0]: rooms["knapsack-1"]}  # It reads as ID=C too.
    if any(len(room) < len(sizes) for room in rooms.values()):
        raise KnapstreamError("--capacity names its size for only some knapsacks; name it for all, or for none")
    return Knapsacks(list(rooms), {size: _typed([room[size] for room in rooms.values()]) for size in sizes})


def _figure(text: str, subject: Subject) -> tuple[str, str, str]:
    """Return the knapsack and the size that a flag names, if any, and its amount."""
    name, _, amount = text.rpartition("=")
    for id, rest in (("", name), name.rpartition(":")[::2]):
        size = COUNT if plain(rest) == "count" and "count" not in subject.amounts else subject.limited_by(rest)
        # `budget=5` names a knapsack, unless that leaves the sizes in doubt.
        is_id = size == subject.main and sounds_like_limit(rest) and plain(rest) != plain(size or "")
        is_id |= subject.amounts == [rest] and rest.isdigit()  # A column's number.
        if rest and size and not is_id:
            return id, size, amount
    return name, MAIN, amount


def _typed(amounts: list[str]) -> Limit:
    units = sorted({meaning(unit): unit for unit in map(unit_of, amounts) if unit}.values())
    if len(units) > 1:
        raise KnapstreamError(f"--capacity is given in {units[0]!r} and in {units[1]!r}; convert them to one unit")
    return Limit(amounts, units[0] if units else "", "", "--capacity")


def label_of(row: Row) -> str:
    """Return the text with which a row starts."""
    first = next((cell for cell in row.cells if cell != ""), "")
    return first.rstrip(": ") if isinstance(first, str) and not is_number(first) else ""


def has_number(row: Row) -> bool:
    return any(map(is_number, row.cells))


def from_row(table: Table, row: Row, choices: Choices, place: str, at: int | None = None) -> Limit:
    """Read the number beside a row's label, or the one in column `at`, whose title is in the table's header."""
    label = label_of(row)
    source = f"{place}row {row.number}" + ("" if at is None else f", column {table.title(at)}")
    title = "" if at is None else table.header[at]
    filled = [index for index, cell in enumerate(row.cells) if cell != ""][1:]
    numbers = [index for index in filled if is_number(row.cells[index])]
    if at is None and len(numbers) > 1:
        raise FileError(f"{source} has several numbers for {quoted(label)}; keep one, or head its column 'Limit'")
    at = next(iter(numbers or filled), len(row.cells)) if at is None else at
    one = replace(table, rows=[row], header=[""] * (at + 1))
    one.check_calculated([at])
    number_format = table.formats.get(at, {}).get(row.number, "")
    if "%" in number_format:
        raise FileError(f"{source} gives {quoted(label)} as a share; write the amount")
    [[amount]], [unit], _ = read_columns(
        [Column(one.cells(at), lambda _: f"{source}, {quoted(label)},")], choices.decimal
    )
    texts = (as_text(row.cells[index]) for index in filled)
    beside = [text for text in texts if len(text) <= _LONGEST_UNIT and (unit_called(text) or scale_of(text))]
    units = unit, unit_of_column(label), unit_of_column(title), unit_in_format(number_format), *map(unit_called, beside)
    unit = next(filter(None, units), "")
    return Limit([amount], unit, label, source, scale_of(" ".join([label, title, *beside])))


def one_knapsack(limits: Iterable[tuple[str, Limit]]) -> Knapsacks | None:
    found: dict[str, Limit] = {}
    for size, limit in limits:
        if (first := found.setdefault(size, limit)).amounts != limit.amounts:
            raise FileError(
                f"{first.source} and {limit.source} could each give the capacity; remove one, or add "
                + flag_to_ignore(limit.name)
            )
    return Knapsacks(knapsack_ids(1), found) if found else None


def above_header(subject: Subject, choices: Choices) -> Iterator[tuple[str, Limit]]:
    """Find rows such as `Budget | 250,000` among the titles. `Budget | 2027` is more likely a title."""
    table = subject.table
    for row in table.above:
        label, numbers = label_of(row), [as_text(cell) for cell in row.cells if is_number(cell)]
        size = subject.limited_by(label) if sounds_like_limit(label) and not is_ignored(label, choices) else None
        if size is None or len(numbers) != 1:
            continue
        if size not in (MAIN, subject.main) or not (choices.gives_knapsacks or re.fullmatch(r"20[0-9]{2}", numbers[0])):
            yield size, from_row(table, row, choices, "")


def limit_columns(subject: Subject) -> dict[int, str]:
    """Return the items' columns that are named like a limit, such as `Budget` or `max_volume`, with what they limit."""
    table, used = subject.table, (subject.id_at, subject.value_at, subject.label_at)
    named = ((at, name) for at, name in enumerate(table.header) if at not in used and name not in subject.amounts)
    found = {at: subject.limited_by(name) for at, name in named if rules.limited_by(name) is not None}
    return {at: size for at, size in found.items() if size is not None and not rules.role_of(table.header[at])}


def from_columns(subject: Subject, choices: Choices, notes: list[str]) -> tuple[Knapsacks | None, list[int]]:
    """Read the capacities in the items' table, and return their columns too.

    Unless a flag names it, such a column must hold one number. Several may each describe their own item.
    """
    table = subject.table
    found = {at: size for at, size in limit_columns(subject).items() if not is_ignored(table.name(at), choices)}
    of_main = [at for at, size in found.items() if size in (MAIN, subject.main)]
    if choices.gives_knapsacks or choices.capacity_column or len(of_main) > 1:
        found = {at: size for at, size in found.items() if at not in of_main}
    cells = {at: _capacity_rows(table, at).cells(at) for at in found}
    found = {at: size for at, size in found.items() if len(cells[at]) == 1 and is_number(cells[at][0])}
    limits = {at: (size, _column(table, at, choices, notes)) for at, size in found.items()}
    given = None if choices.gives_knapsacks else choices.capacity_column
    if given and (table.noun == "row" or columns.candidates(table.header, CAPACITY, given)[0]):
        at = columns.find(table.header, CAPACITY, given, table.header_at)
        assert at is not None
        limit = _column(table, at, choices, notes)
        if len(limit.amounts) > 1:
            return Knapsacks(knapsack_ids(len(limit.amounts)), {MAIN: limit}), [at]
        limits[at] = MAIN, limit
    if above := list(above_header(subject, choices)):
        notes[:] = [note.replace("what stands above it is not read", "above it only limits are read") for note in notes]
    return one_knapsack([*limits.values(), *above]), list(limits)


def _capacity_rows(table: Table, at: int) -> Table:
    """Return the rows that give a knapsack each. A number that is repeated in every row is one knapsack."""
    texts = table.texts(at)
    rows = table.rows[:1] if len(set(texts)) == 1 else table.rows
    return replace(table, rows=[row for row, text in zip(rows, texts, strict=False) if text], can_skip=False)


def _column(table: Table, at: int, choices: Choices, notes: list[str]) -> Limit:
    shifts.check_split_numbers(table, [at], [], choices)
    table = replace(_capacity_rows(table, at), delimiter=None)
    if not table.rows:
        raise FileError(f"column {table.title(at)} is empty; give --capacity in place of --capacity-column")
    _, ([capacities], [unit], _) = read_amounts(table, [at], [], choices, notes)
    return Limit(capacities, unit, table.name(at), f"column {table.title(at)}")
