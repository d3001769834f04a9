"""Caps on what the items of one category may take: from flags, from a table of them, or from a column of the items."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from knapengine.model.rules.reading import PLAIN
from knapengine.records import GroupRules, Number
from knapstream.files.instance import Choices, DecimalMark
from knapstream.files.tables import columns, rules, totals
from knapstream.files.tables.amounts import read_amounts
from knapstream.files.tables.numbers import is_number, unit_of
from knapstream.files.tables.plans.cells import Names, RuleColumn, letters
from knapstream.files.tables.plans.draft import Draft
from knapstream.files.tables.plans.knapsacks import Limit, Sizes, resolved
from knapstream.files.tables.plans.subject import COUNT, MAIN, Subject, is_minimum, plain, sounds_like_limit, tokens
from knapstream.files.tables.rows import Table
from knapstream.files.tables.unread import Rule, flag_to_ignore, flag_with, is_ignored, settle_rules
from knapstream.messages import FileError, counted, listed_numbers, quoted

_FLAG = "--cap"
_CATEGORY = columns.named_role("category", _FLAG)
_MOST_CHECKED = 200  # Categories, for a slip.
_NO_CAP = rules.UNLIMITED | {"", "none", "no cap"}  # A dash may mean 0, and `n/a` that it is not known yet.


class Cap(NamedTuple):
    at: int  # The items' column of categories.
    category: str | None  # None stands for each.
    size: str  # Or MAIN, or COUNT.
    limit: Limit  # With one amount.
    origin: str  # The flag, column or sheet that gives it, with others.


def from_flags(subject: Subject, choices: Choices) -> Iterator[Cap]:
    """Read `COLUMN[:CATEGORY][:SIZE]=N`."""
    for text in choices.cap:
        flag = flag_with("--cap", text)
        names, _, amount = text.rpartition("=")
        if not names:
            raise FileError(f"{flag} does not say what it caps; write it like --cap Department:IT={amount or 'N'}")
        column, *rest = map(str.strip, names.split(":"))
        at = columns.find(subject.table.header, _CATEGORY, column, subject.table.header_at)
        assert at is not None
        size = MAIN
        if rest and (rest[1:] or plain(rest[0]) not in map(plain, subject.table.texts(at))):
            named = COUNT if plain(rest[-1]) == "count" else subject.limited_by(rest[-1])
            size, rest = (MAIN, rest) if named is None else (named, rest[:-1])
        yield Cap(at, ":".join(rest) or None, size, Limit([amount], unit_of(amount), "", flag), _FLAG)


def cap_columns(header: Sequence[str], key_at: int, subject: Subject, *, dedicated: bool) -> dict[int, str]:
    """Return what each column of a table caps. Unless it is `dedicated` to limits, a plain `Cost` may be a sum."""
    found = {at: subject.limited_by(name, header[key_at]) for at, name in enumerate(header) if name and at != key_at}
    found = {at: size for at, size in found.items() if dedicated or sounds_like_limit(header[at])}
    return {at: size for at, size in found.items() if size is not None and not rules.is_descriptive(header[at])}


def from_table(
    table: Table,
    key_at: int,
    at: int,
    subject: Subject,
    choices: Choices,
    notes: list[str],
    place: str,
    dedicated: bool,
) -> Iterator[Cap]:
    """Read a row for each category. Column `key_at` names it as the items' column `at` does."""
    sizes = cap_columns(table.header, key_at, subject, dedicated=dedicated)
    rest = [other for other in range(len(table.header)) if other != key_at and other not in sizes]
    rest = [other for other in rest if any(map(is_number, table.cells(other))) or "%" in "".join(table.texts(other))]
    found = [other for other in rest if sounds_like_limit(table.name(other)) or is_minimum(table.name(other))]
    if not sizes and not found:
        sizes, found = ({rest[0]: MAIN}, []) if len(rest) == 1 and not _is_share(table, rest[0]) else ({}, rest)
    found += [other for other in sizes if is_ignored(table.name(other), choices)]
    settle_rules(
        [Rule(table.name(other), f"{rules.FURTHER_LIMIT}, in {place[:-2]}") for other in found], choices, notes
    )
    if unused := [table.name(other) for other in rest if other not in found and other not in sizes]:
        notes.append(f"{place[:-2]}: not used: {columns.list_names(unused)}")
    texts = table.texts(key_at)
    rows = [row for row, text in zip(table.rows, texts, strict=True) if not totals.means_total(text)]
    if len(rows) < len(texts):
        notes.append(f"{place[:-2]}: its total is no cap")
    for other, size in sizes.items():
        if other not in found:
            cells = zip(texts, table.texts(other), strict=True)
            if len(sizes) > 1 and (free := [text for text, cell in cells if not cell and not totals.means_total(text)]):
                notes.append(
                    f"{place}column {table.title(other)} is empty, and so no cap, for {columns.list_names(free)}"
                )
            yield from _column(replace(table, rows=rows), key_at, other, at, size, choices, place)


def from_items(subject: Subject, choices: Choices) -> Iterator[tuple[int, list[Cap]]]:
    """Find the columns such as `Department cap`, which give a category's cap in the rows of its items."""
    table = subject.table
    for other, name in enumerate(table.header):
        if not sounds_like_limit(name) or name in subject.chosen or is_ignored(name, choices):
            continue
        keys = [at for at, key in enumerate(table.header) if frozenset() < tokens(key) < tokens(name)]
        at = next((at for at in keys if subject.category_named(table.header[at]) == at), None)
        size = None if at is None else subject.limited_by(name, table.header[at])
        if at is None or size is None or table.name(at) in subject.amounts:
            continue
        if any(map(is_number, table.cells(other))):
            yield other, list(_column(replace(table, can_skip=False, delimiter=None), at, other, at, size, choices, ""))


def heeded(caps: list[Cap], table: Table, choices: Choices, notes: list[str]) -> list[Cap]:
    """Drop the caps whose size, or whose column of categories, --ignore names."""
    dropped = [
        cap for cap in caps if any(name and is_ignored(name, choices) for name in (cap.size, table.name(cap.at)))
    ]
    notes += [f"ignored as asked: the caps in {origin}" for origin in dict.fromkeys(cap.origin for cap in dropped)]
    return [cap for cap in caps if cap not in dropped] if dropped else caps


def _is_share(table: Table, at: int) -> bool:
    shown = " ".join([table.header[at], *table.texts(at), *set(table.formats.get(at, {}).values())])
    return "%" in shown or not tokens(table.header[at]).isdisjoint(["share", "percent", "pct"])


def _column(
    table: Table, key_at: int, amount_at: int, at: int, size: str, choices: Choices, place: str
) -> Iterator[Cap]:
    column = RuleColumn(table, amount_at, place)
    if _is_share(table, amount_at):
        raise FileError(f"{column.title} gives shares; write the amounts, or add {flag_to_ignore(column.name)}")
    rows = [row for row, text in zip(table.rows, table.texts(amount_at), strict=True) if plain(text) not in _NO_CAP]
    table = replace(table, rows=rows)
    if not rows:
        return
    try:
        _, ([amounts], [unit], _) = read_amounts(table, [amount_at], [], choices, [])
    except FileError as error:
        raise FileError(f"{place}{error}") from None
    categories = dict(RuleColumn(table, key_at, place).texts())
    for index, amount in enumerate(amounts):
        if index not in categories:
            if not place:  # A row of totals, or an item of no category.
                continue
            raise FileError(f"{place}{table.where(index, key_at)} is empty; name the category that the row caps")
        limit = Limit([amount], unit, column.name, place + table.where(index, amount_at))
        yield Cap(at, categories[index], size, limit, column.title)


def apply(draft: Draft, table: Table, caps: Sequence[Cap], sizes: Sizes, main: str | None, choices: Choices) -> None:
    """Make a group of each capped category. A flag goes before a file, and one category's cap before that on each."""
    columns_of_sizes = [name for name in sizes if name != COUNT]
    caps = [cap._replace(size=min(resolved({cap.size: cap.limit}, columns_of_sizes, main, ()))) for cap in caps]
    for at in dict.fromkeys(cap.at for cap in caps):
        column, own = RuleColumn(table, at), [cap for cap in caps if cap.at == at]
        members = _members(draft, column, [cap.category for cap in own if cap.category])
        amounts, unknown = _by_category(own, list(members), sizes, choices, draft.instance.decimal)
        _check_spellings(column, members, list(amounts))
        _check_names(draft, column, unknown, [category for category in members if category not in amounts])
        for category, limits in amounts.items():
            count = limits.pop(COUNT, None)
            most = {size if len(sizes) > 1 else PLAIN: limits[size] for size in sorted(limits)}
            group = GroupRules(max_count=None if count is None else int(count), max_size=most or None)
            draft.add_group(f"{column.name}: {category}", members[category], group)
        for origin in dict.fromkeys(cap.origin for cap in own):
            capped = sorted({cap.size for cap in own if cap.origin == origin})
            what = " and ".join(f"the {COUNT}" if size == COUNT else quoted(size) for size in capped)
            draft.say(f"{origin} caps {what} by {quoted(column.name)}")


def _by_category(
    caps: list[Cap], categories: list[str], sizes: Sizes, choices: Choices, decimal: DecimalMark | None
) -> tuple[dict[str, dict[str, Number]], list[Cap]]:
    """Return each category's amounts by size, and the caps that name no category."""
    names, unknown = Names("category", categories), []
    amounts: defaultdict[str, dict[str, Number]] = defaultdict(dict)
    given: dict[tuple[str | None, str, bool], tuple[Number, str]] = {}
    for cap in sorted(caps, key=lambda cap: (cap.origin == _FLAG, cap.category is not None)):
        [amount] = cap.limit.numbers(cap.size, sizes.get(cap.size, ""), choices, decimal)
        key = cap.category and plain(cap.category), cap.size, cap.origin == _FLAG
        earlier, source = given.setdefault(key, (amount, cap.limit.source))
        if earlier != amount:
            raise FileError(
                f"{source} and {cap.limit.source} give one category two caps; remove one, or name it with --ignore"
            )
        capped = categories if cap.category is None else [categories[at] for at in names.matching(cap.category)]
        if cap.category is not None and not capped:
            unknown.append(cap)
        for category in capped:
            amounts[category][cap.size] = amount
    return amounts, unknown


def _members(draft: Draft, column: RuleColumn, capped: list[str]) -> dict[str, list[int]]:
    """Return each category's items. A cell that lists several counts in full against each."""
    known = Names("category", list(dict.fromkeys(capped)))
    members: defaultdict[str, list[int]] = defaultdict(list)
    spelt: dict[str, str] = {}
    cells = dict(column.texts())
    whole = set(map(plain, cells.values()))

    @cache
    def categories_in(text: str) -> list[str]:
        listed = known.split(text)
        # A comma may be part of a name.
        is_list = re.search(r"[;|\n]", text) or any(known.matching(name) or plain(name) in whole for name in listed)
        names = dict.fromkeys(spelt.setdefault(plain(name), name) for name in (listed if is_list else [text]))
        return [name for name in names if plain(name) not in rules.BLANK or known.matching(name)]

    for row, text in cells.items():
        for name in categories_in(text):
            members[name].append(row)
    if empty := [row for row in range(len(column.table.rows)) if row not in cells]:
        if 0 in cells and empty[0] < max(cells) and len(cells) == len(whole):
            fault = "is empty, and each category stands just once, as if for the rows below it too"
            raise column.fault(empty[0], fault, "fill in each row, with 'none' where there is no category")
        numbers = listed_numbers([column.table.rows[row].number for row in empty])
        draft.instance.notes.append(
            f"no cap covers {counted(len(empty), column.table.noun)} ({numbers}) with no {quoted(column.name)}"
        )
    return members


def _check_spellings(column: RuleColumn, members: dict[str, list[int]], capped: list[str]) -> None:
    """A slip in an item's category would take it out from under its cap."""
    names, firsts = Names("category", capped), dict[str, str]()
    for number, category in enumerate(sorted(members, key=lambda category: -len(members[category]))):
        twin: str | None = firsts.setdefault(letters(category), category)
        if twin == category:
            twin = names.look_alike(category) if number < _MOST_CHECKED and not names.matching(category) else None
        if twin:
            advice = f"write {quoted(twin)} if you meant that, or else a name that is less like it"
            raise column.fault(members[category][0], f"is {quoted(category)}", advice)


def _check_names(draft: Draft, column: RuleColumn, unknown: list[Cap], uncapped: list[str]) -> None:
    """A cap on a category that has no items is harmless, unless it may be meant for one that is left without a cap."""
    if unknown and (uncapped or unknown[0].origin == _FLAG):
        name = unknown[0].category or ""
        twin = Names("category", uncapped).look_alike(name)
        advice = f"write {quoted(twin)} if you meant that" if twin else "correct or remove it"
        rest = f" (without a cap: {columns.list_names(uncapped)})" if uncapped and not twin else ""
        raise FileError(
            f"{unknown[0].limit.source} caps {quoted(name)}, but no item has that {quoted(column.name)}; {advice}{rest}"
        )
    if unknown:
        names = list(dict.fromkeys(cap.category or "" for cap in unknown))
        draft.instance.notes.append(f"no item has the {quoted(column.name)} {columns.list_names(names)}")
    if uncapped:
        draft.instance.notes.append(f"there is no cap for the {quoted(column.name)} {columns.list_names(uncapped)}")
