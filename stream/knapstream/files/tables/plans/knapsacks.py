"""Reads a table of knapsacks, and gives an instance its knapsacks, from whichever source they come."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from knapengine.errors import InputError
from knapengine.model.rules.reading import read_knapsack
from knapengine.records import Number
from knapstream.files.instance import Choices, DecimalMark, Instance, knapsack_ids
from knapstream.files.tables import columns, records, rules, totals
from knapstream.files.tables.amounts import read_amounts
from knapstream.files.tables.columns import CAPACITY, KNAPSACK_ID, SIZE, Wanted
from knapstream.files.tables.numbers import is_number, read_flag
from knapstream.files.tables.plans.cells import RuleColumn
from knapstream.files.tables.plans.subject import COUNT, MAIN, Subject, sounds_like_limit
from knapstream.files.tables.rows import Table
from knapstream.files.tables.units import check_alike, scale_of
from knapstream.files.tables.unread import Rule, flag_to_ignore, flag_with, is_ignored, settle_rules
from knapstream.messages import FileError, counted, quoted
from knapstream.wire.events import DEFAULT_LIMITS

Sizes = Mapping[str, str]  # The names of the items' sizes, the main one first, with their units.


class Limit(NamedTuple):
    """What each knapsack may hold of one size, or what one category may."""

    amounts: Sequence[Number | str]  # Text is from a flag, and is read once the items have shown their decimal mark.
    unit: str
    name: str  # As it is written.
    source: str  # Where it is written: a flag, or a place in a file.
    scale: str = ""  # Such as "thousands", if a text beside the name says so.

    def numbers(self, size: str, unit: str, choices: Choices, decimal: DecimalMark | None) -> list[Number]:
        """Return the amounts, once it is sure that they measure as the size does."""
        check_alike(unit, self.unit)
        scales = scale_of(size), self.scale or scale_of(self.name)
        if scales[0] != scales[1] and all(map(any, zip(scales, (unit, self.unit), strict=True))):
            raise FileError(
                f"{quoted(size)} is in {scales[0] or unit!r} but {self.source} in {scales[1] or self.unit!r}, and "
                "units are not converted; write them alike"
            )
        numbers = [
            read_flag(amount, self.source, choices.decimal, decimal) if isinstance(amount, str) else amount
            for amount in self.amounts
        ]
        if size == COUNT and (part := [number for number in numbers if not isinstance(number, int)]):
            raise FileError(f"{self.source} is {part[0]}, but a number of items must be whole")
        return numbers


@dataclass
class Knapsacks:
    ids: list[str]
    limits: dict[str, Limit]  # By the items' column, or MAIN, or COUNT.
    table: Table = field(default_factory=lambda: Table("", []))  # A row for each, if they come from a table.
    id_at: int | None = None
    names: list[str] = field(default_factory=list)  # Their ids as written, which the copies of one row share.
    unused: list[int] = field(default_factory=list)  # The table's columns that may be labels.
    place: str = ""  # What messages put before a place in the table.
    closed: frozenset[str] = frozenset()
    labels: dict[str, list[str]] = field(default_factory=dict)  # Those that are in use.

    def label(self, at: int) -> str:
        """Make a column a label, and return its name."""
        name = self.table.name(at)
        if name not in self.labels:
            texts = dict(RuleColumn(self.table, at, self.place).texts())
            self.labels[name] = [texts.get(index, "") for index in range(len(self.ids))]
        return name


def knapsack_columns(subject: Subject, choices: Choices) -> Wanted:
    """Jobs and machines often give what they take and what they have under one name."""
    shared = frozenset(columns.key(name) for name in subject.amounts if name in subject.chosen or rules.is_size(name))
    return [(CAPACITY._replace(names=(*CAPACITY.names, shared)), choices.capacity_column)]


def read_knapsacks(table: Table, subject: Subject, choices: Choices, notes: list[str], place: str = "") -> Knapsacks:
    table = replace(table, can_skip=False)  # --skip-row is about the items.
    id_at = columns.find(table.header, KNAPSACK_ID, choices.knapsack_id_column, table.header_at)
    records.check_has_rows(table)
    limit_at, found = _limit_columns(table, id_at, subject, choices)
    number_at = list(limit_at.values())
    id_at = records.first_text_column(table, number_at) if id_at is None else id_at
    table = totals.without_labelled(table, id_at, number_at, choices, notes)
    found += rules.in_knapsacks(table, records.others(table, {id_at, *number_at, *dict(found)}))
    read = [(at, rule) for at, rule in found if rule.role and not is_ignored(rule.name, choices)]
    settle_rules([rule for at, rule in found if (at, rule) not in read], choices, notes)
    table, ids, (numbers, units, _) = records.read_records(table, KNAPSACK_ID, id_at, number_at, choices, notes)
    names = ids or knapsack_ids(len(table.rows))
    if len(names) > 1 and (sizes := [name for name in subject.amounts if name in names and rules.is_size(name)]):
        raise FileError(
            f"{quoted(sizes[0])} is a size, and no knapsack; for a limit on each size, start its row with that name"
        )
    copies = _copies(table, [at for at, rule in read if rule.role == "quantity"], choices)
    rows = [row for row, count in enumerate(copies) for _ in range(count)]
    table = replace(table, rows=[table.rows[row] for row in rows])
    if max(copies) > 1:
        ids = ids and [
            name + f"#{n + 1}" * (count > 1) for name, count in zip(ids, copies, strict=True) for n in range(count)
        ]
        notes.append(f"its rows stand for {len(rows):,} knapsacks")
    else:
        ids = ids and [ids[row] for row in rows]
    ids = ids or knapsack_ids(len(rows))
    if not ids or len(set(ids)) < len(ids):
        raise FileError("two of its knapsacks would have one id; rename one" if ids else "it has 0 of each knapsack")
    limits = {
        size: Limit([amounts[row] for row in rows], unit, table.name(at), RuleColumn(table, at, place).title)
        for (size, at), amounts, unit in zip(limit_at.items(), numbers, units, strict=True)
    }
    closed = frozenset(
        ids[row]
        for at, rule in read
        if rule.role != "quantity"
        for row, answer in RuleColumn(table, at).answers().items()
        if answer == (rule.role == "closed")
    )
    unused = records.others(table, {id_at, *number_at, *dict(found)})
    return Knapsacks(ids, limits, table, id_at, [names[row] for row in rows], unused, place, closed)


def _limit_columns(
    table: Table, id_at: int | None, subject: Subject, choices: Choices
) -> tuple[dict[str, int], list[tuple[int, Rule]]]:
    """Return the column that limits each size, and those that may or may not limit one."""
    named = {at: subject.limited_by(table.header[at]) for at in records.others(table, {id_at}) if table.header[at]}
    header = [name if named.get(at) in (None, MAIN, subject.main) else "" for at, name in enumerate(table.header)]
    header = ["" if at == id_at or is_ignored(name, choices) else name for at, name in enumerate(header)]
    given = choices.capacity_column
    main_at = columns.find(table.header if given else header, CAPACITY, given, table.header_at)
    own_at = next((at for at, size in named.items() if size and size == subject.main and header[at]), None)
    is_other = main_at is not None and not given and named[main_at] is None and own_at is not None
    limit_at = (
        {} if main_at is None or is_other else {named.get(main_at) if not given and named[main_at] else MAIN: main_at}
    )
    only_limits = id_at is None and len(table.rows) == 1 and all(named.values())
    found = []
    for at, size in named.items():
        name = table.header[at]
        if not size or at in limit_at.values() or not any(map(is_number, table.cells(at))):
            continue
        is_main = size == subject.main
        if rules.is_descriptive(name) and size not in subject.chosen:
            continue
        if size in limit_at or (is_main and MAIN in limit_at and (given or len(subject.chosen) < 2)):
            continue
        # Beside its capacity, a van's `cost` or `weight` is its own.
        is_own = columns.key(name) in SIZE.names[0] and (MAIN in limit_at or any(map(sounds_like_limit, table.header)))
        is_certain = size in (COUNT, *subject.chosen) or is_main or sounds_like_limit(name) or only_limits
        is_waived = is_ignored(name, choices) or is_ignored(size, choices)
        if (is_certain or (rules.is_size(name) and not is_own)) and not is_waived:
            limit_at[size] = at
        else:
            both = (flag_with("--size-column", each) for each in (subject.main or "SIZE", size))
            ignored_as = size if is_ignored(size, choices) else name
            found.append((at, Rule(ignored_as, rules.SECOND_SIZE, advice=f"read it with {' '.join(both)}")))
    if not limit_at.keys() - {COUNT}:
        raise records.missing_column(table, CAPACITY)
    return {size or MAIN: at for size, at in limit_at.items()}, found


def _copies(table: Table, count_at: list[int], choices: Choices) -> list[int]:
    if not count_at:
        return [1] * len(table.rows)
    _, ([counts, *more], _, _) = read_amounts(table, count_at, [], choices, [])
    if more or any(not isinstance(count, int) for count in counts) or sum(counts) > DEFAULT_LIMITS.knapsacks:
        raise FileError(
            f"column {table.title(count_at[-1])} must alone say how many of each knapsack there are, in whole numbers "
            f"that add up to {DEFAULT_LIMITS.knapsacks:,} at most; correct it, or add "
            + flag_to_ignore(table.name(count_at[-1]))
        )
    return list(map(int, counts))


def resolved(
    limits: Mapping[str, Limit], sizes: Sequence[str], main: str | None, taken: Iterable[str]
) -> dict[str, Limit]:
    """Give the limit on MAIN to the size that it must mean. Those in `taken` have a limit from elsewhere."""
    if MAIN not in limits:
        return dict(limits)
    free = [size for size in sizes if size not in limits]
    free = [size for size in free if size not in set(taken)] or free
    if len(free) != 1 and main not in free:
        advice = f"name its column, as in {quoted(f'Max {free[0]}')}" if free else "remove it"
        raise FileError(f"it is not clear which size {limits[MAIN].source} limits; {advice}")
    size = free[0] if len(free) == 1 else str(main)
    return {name or size: limit for name, limit in limits.items()}


def put_knapsacks(instance: Instance, knapsacks: Knapsacks, sizes: Sizes, choices: Choices) -> None:
    """Put them in place of any that the instance has. Their limits must be resolved."""
    if lacking := [size for size in sizes if size not in knapsacks.limits]:
        flags = " ".join(flag_with("--capacity", f"{size}=N") for size in lacking)
        advice = "add a column of that name to the knapsacks" if knapsacks.table.rows else f"add {flags}"
        raise FileError(f"no capacity is given for {columns.list_names(lacking)}; {advice}")
    limits = {size: knapsacks.limits[size] for size in sizes}
    amounts = {size: limit.numbers(size, sizes[size], choices, instance.decimal) for size, limit in limits.items()}
    instance.rules_read += [
        f"the capacity{f' for {quoted(size)}' * (len(sizes) > 1)} comes from {limit.source}"
        for size, limit in limits.items()
        if limit.source and not limit.source.startswith("--")
    ]
    if knapsacks.place and knapsacks.id_at is not None:
        ids = RuleColumn(knapsacks.table, knapsacks.id_at, knapsacks.place)
        instance.rules_read.append(f"{ids.title} names {counted(len(knapsacks.ids), 'knapsack')}")
    if knapsacks.closed:
        instance.rules_read.append(f"these knapsacks are closed: {columns.list_names(sorted(knapsacks.closed))}")
    is_plain = len(sizes) == 1 and not any(rules.size for rules in instance.item_rules.values())
    first = next(iter(amounts.values()))
    instance.capacities = dict(zip(knapsacks.ids, first if is_plain else [0] * len(first), strict=True))
    instance.knapsack_rules = {}
    for index, id in enumerate(knapsacks.ids if not is_plain or knapsacks.labels or knapsacks.closed else ()):
        capacity = first[index] if is_plain else {size: each[index] for size, each in amounts.items()}
        labels = {name: texts[index] for name, texts in knapsacks.labels.items() if texts[index]}
        try:
            if own_rules := read_knapsack(capacity, labels, id in knapsacks.closed)[1]:
                instance.knapsack_rules[id] = own_rules
        except InputError as error:
            raise FileError(f"in knapsack {quoted(id)}, {error}") from None
