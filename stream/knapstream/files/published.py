"""The formats of public collections: Pisinger, Jooken, multiple knapsack, Pabulib and Bitcoin mempools."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from msgspec import structs

from knapengine.records import Number
from knapstream.files import limits, published_rules
from knapstream.files.instance import Choices, DecimalMark, Instance, counting_ids, name_knapsacks
from knapstream.files.tables import columns, headers, items
from knapstream.files.tables.numbers import Column, read_columns
from knapstream.files.tables.plans.caps import Cap
from knapstream.files.tables.plans.knapsacks import Limit
from knapstream.files.tables.plans.sheets import Beside
from knapstream.files.tables.plans.sizes import subject_of
from knapstream.files.tables.plans.subject import MAIN, Subject
from knapstream.files.tables.rows import Row, Table, split_rows
from knapstream.files.tables.units import unit_called
from knapstream.files.tables.unread import Rule, is_ignored, settle_rules
from knapstream.messages import FileError, counted, quoted

BLOCK_WEIGHT = 4_000_000

# Each format by the way its text starts.
_NUMBER = r"[0-9]+(?:\.[0-9]+)?"
_PISINGER = re.compile(rf"\s*[0-9]+[ \t]+{_NUMBER}\s*\n\s*-?{_NUMBER}[ \t]+{_NUMBER}[ \t]*(\n|\Z)")
_PISINGER_SERIES = re.compile(r"^ *(\S+) *\n\s*n +[0-9]+ *\n\s*c +[0-9]", re.MULTILINE)
_AS_SPACES = str.maketrans(',;\t"', "    ")  # A series is named .csv, so a spreadsheet may have saved it again.
_JOOKEN = re.compile(r"\s*[0-9]+\s*\n\s*[0-9]+[ \t]+[0-9]+[ \t]+[0-9]+[ \t]*\n")
_MULTIPLE = re.compile(rf"\s*[0-9]+\s*\n\s*[0-9]+\s*\n\s*{_NUMBER}[ \t]*\n")
_PABULIB = re.compile(r'\s*"?META"?[; ]*\n', re.IGNORECASE)
_MEMPOOL = re.compile(r"\s*#\s*txid\s+\w*fee\s+weight\b", re.IGNORECASE)
_COUNT_THEN_CAPACITY = re.compile(rf"\s*{_NUMBER}\s*\n\s*{_NUMBER}\s*\n\s*{_NUMBER}[ \t]+{_NUMBER}[ \t]*(\n|\Z)")
_ONLY_NUMBERS = re.compile(r"\s*[0-9][0-9.\s]*")
_THRESHOLD = "min_project_score_threshold"


def read_published(text: str, choices: Choices, notes: list[str]) -> Instance | None:
    """Return None if the text is in none of these formats."""
    if _PABULIB.match(text):
        return _pabulib(text, choices, notes)
    if _MEMPOOL.match(text):
        limits.check_cells(text, " ", choices)
        rows = [Row(number, [*cells[:3], " ".join(map(str, cells[3:]))]) for number, cells in _lines(text)[1:]]
        rows = [row for row in rows if row.number not in choices.skip_row]
        table = Table("a mempool", rows, ["txid", "fee", "weight", "ancestors"], "row 1")
        return with_block_capacity(items.read_items(table, choices, notes), table)
    if all(columns.position(given) is not None for _, given in items.item_columns(choices)):
        return None  # The user says that it is a table without a header.
    if _PISINGER_SERIES.search(text[:300].translate(_AS_SPACES)):
        _refuse_table_flags(choices)
        return _pisinger_series(text.translate(_AS_SPACES), choices, notes)
    has_conflicts = published_rules.CONFLICTS.match(text)
    if has_conflicts or published_rules.DISCOUNTED.search(text[:300]):
        _refuse_table_flags(choices)
        limits.check_cells(text, " " if has_conflicts else ",", choices)
        if has_conflicts:
            return published_rules.read_conflicts(text)
        return published_rules.read_discounted(text, choices, notes)
    if not re.match(r"\s*[0-9.]+\s", text):
        return None
    limits.check_cells(text, " ", choices)
    for start, read in ((_PISINGER, _pisinger), (_JOOKEN, _jooken), (_MULTIPLE, _multiple)):
        if start.match(text):
            _refuse_table_flags(choices)
            try:
                return read(_lines(text), choices.decimal)
            except FileError:
                if instance := _other_layout(text, choices, notes):
                    return instance
                raise
    return _other_layout(text, choices, notes)


def _other_layout(text: str, choices: Choices, notes: list[str]) -> Instance | None:
    if not _ONLY_NUMBERS.fullmatch(text):
        return None
    _explain_layout(text)
    if instance := published_rules.read_multidimensional(text, choices, notes):
        _refuse_table_flags(choices)
    return instance


def _explain_layout(text: str) -> None:
    """Refuse a published layout that does not say which column is which, with the flags that read it."""
    lines = _lines(text)
    head = lines[:2] if _COUNT_THEN_CAPACITY.match(text) else lines[:1]
    numbers, body = [str(cell) for line in head for cell in line.cells], lines[len(head) :]
    if len(numbers) == 2 and str(len(body)) in numbers and all(len(line.cells) == 2 for line in body):
        if len(head) == 1 and numbers[0] == str(len(body)):
            return  # Pisinger's, with some other fault.
        numbers.remove(str(len(body)))
        skips = " ".join(f"--skip-row {line.number}" for line in head)
        raise FileError(
            f"it seems to start with a capacity and a count of {counted(len(body), 'item')}, but does not say which "
            f"column is the size; give --capacity {numbers[0]} {skips}, and either --size-column 2 --value-column 1 "
            "or --size-column 1 --value-column 2"
        )


def _refuse_table_flags(choices: Choices) -> None:
    items.refuse_column_flags(choices, "a benchmark instance")
    if choices.skip_row:
        raise FileError("it holds a benchmark instance, not a table; leave out --skip-row")


def with_block_capacity(instance: Instance, table: Table) -> Instance:
    """Give a table of Bitcoin transactions its one natural knapsack."""
    if {"txid", "fee", "weight"} <= set(map(columns.key, table.header)) and not instance.capacities:
        instance.capacities = {"block": BLOCK_WEIGHT}
    return instance


def _lines(text: str, first: int = 1) -> list[Row]:
    return [Row(at, cells) for at, line in enumerate(text.split("\n"), first) if (cells := tuple(line.split()))]


def _numbers(lines: Sequence[Row], layout: str, origin: str, decimal: DecimalMark | None) -> dict[str, list[Number]]:
    """Read lines that each hold the fields named in `layout`."""
    fields = layout.split()
    for line in lines:
        if len(line.cells) != len(fields):
            found = quoted(" ".join(map(str, line.cells)))
            raise FileError(f"line {line.number} is {found}, but in {origin} it must be '{layout}'")

    def column(at: int) -> Column:
        cells = [line.cells[at] for line in lines]
        return Column(cells, lambda index: f"the {fields[at]} in line {lines[index].number}", fields[at] == "profit")

    numbers = read_columns([column(at) for at in range(len(fields))], decimal)
    return dict(zip(fields, numbers.columns, strict=True))


def _check_count(promise: Row, at: int, found: int, origin: str) -> None:
    if str(promise.cells[at]).lstrip("0") != str(max(found, 0)).lstrip("0"):
        promised = "1 item" if str(promise.cells[at]) == "1" else f"{promise.cells[at]} items"
        present = "there is 1" if found == 1 else f"there are {max(found, 0)}"
        raise FileError(
            f"it starts like {origin}, but line {promise.number} promises {promised} and {present}; "
            "if it is a table without a header, give --size-column and --value-column as numbers"
        )


def _instance(origin: str, fields: dict[str, list[Number]], capacities: list[Number]) -> Instance:
    sizes, values = fields["weight"], fields["profit"]
    ids = [str(id) for id in fields["id"]] if "id" in fields else counting_ids(len(sizes))
    if len(set(ids)) < len(ids):
        raise FileError(f"it starts like {origin}, but two items have the same number; number them apart")
    return Instance(item_ids=ids, sizes=sizes, values=values, capacities=name_knapsacks(capacities), origin=origin)


def _pisinger(lines: list[Row], decimal: DecimalMark | None) -> Instance:
    origin = "a Pisinger instance"
    head, *body = lines
    flags = body[-1].cells
    if str(len(flags)) == head.cells[0] == str(len(body) - 1) and {*flags} <= {"0", "1"}:
        body.pop()  # A known solution.
    _check_count(head, 0, len(body), origin)
    capacities = _numbers([head], "count capacity", origin, decimal)["capacity"]
    return _instance(origin, _numbers(body, "profit weight", origin, decimal), capacities)


def _jooken(lines: list[Row], decimal: DecimalMark | None) -> Instance:
    origin = "a Jooken instance"
    capacities = _numbers(lines[-1:], "capacity", origin, decimal)["capacity"]
    _check_count(lines[0], 0, len(lines) - 2, origin)
    return _instance(origin, _numbers(lines[1:-1], "id profit weight", origin, decimal), capacities)


def _multiple(lines: list[Row], decimal: DecimalMark | None) -> Instance:
    origin = "a multiple-knapsack instance"
    first_item = 2 + int(_numbers(lines[:1], "count", origin, decimal)["count"][0])
    capacities = _numbers(lines[2:first_item], "capacity", origin, decimal)["capacity"]
    _check_count(lines[1], 0, len(lines) - first_item, origin)
    return _instance(origin, _numbers(lines[first_item:], "weight profit", origin, decimal), capacities)


def _pisinger_series(text: str, choices: Choices, notes: list[str]) -> Instance:
    starts = list(_PISINGER_SERIES.finditer(text))
    names = [start[1] for start in starts]
    index = published_rules.chosen_instance(names, choices, notes)
    begin, end = starts[index].start(), starts[index + 1].start() if index + 1 < len(starts) else len(text)
    limits.check_cells(text[begin:end], " ", choices)
    _, count, capacity, *rest = _lines(text[begin:end], 1 + text.count("\n", 0, begin))
    body = [line for line in rest if line.cells[0] not in ("z", "time") and str(line.cells[0]).strip("-")]
    origin = f"Pisinger instance {quoted(names[index])}"
    _check_count(count, 1, len(body), origin)
    capacities = _numbers([Row(capacity.number, capacity.cells[1:])], "capacity", origin, choices.decimal)["capacity"]
    fields = _numbers(body, "id profit weight chosen", origin, choices.decimal)
    return structs.replace(_instance(origin, fields, capacities), notes=notes, name=names[index])


def _pabulib(text: str, choices: Choices, notes: list[str]) -> Instance:
    text = re.split(r'\n"?VOTES"?[; ]*(?:\n|\Z)', text, maxsplit=1, flags=re.IGNORECASE)[0]
    rows = split_rows(text, ";", choices)
    title = next((index for index, row in enumerate(rows) if str(row.cells[0]).upper() == "PROJECTS"), None)
    meta = {str(row.cells[0]).casefold(): row for row in rows[:title] if len(row.cells) > 1}
    if title is None or "budget" not in meta:
        raise FileError("it starts like a Pabulib election, but lacks the budget under META or the PROJECTS section")
    budget = Column(meta["budget"].cells[1:2], lambda _: f"the budget in row {meta['budget'].number}")
    choices = replace(
        choices,
        id_column=choices.id_column or "project_id",
        size_column=choices.size_column or "cost",
        value_column=choices.value_column or ("votes" if choices.value_each is None else None),
    )
    section = Table("a Pabulib election", rows[title + 1 :], delimiter=";")
    table = headers.under_header(section, items.item_columns(choices), choices, notes)
    subject = subject_of(table, choices)
    instance = items.read_plan(subject, Beside(caps=list(_budgets(meta, table, choices, notes))), choices, notes)
    _exclude_unsupported(instance, meta, subject, choices)
    if "currency" in meta:
        instance.size_unit = unit_called(str(meta["currency"].cells[1]))
    if not choices.gives_knapsacks:
        instance.capacities = {"budget": read_columns([budget], choices.decimal).columns[0][0]}
    if "rule" in meta:
        notes.append(f"the election chose its winners by the rule {quoted(meta['rule'].cells[1])}, so they may differ")
    return instance


def _budgets(meta: dict[str, Row], projects: Table, choices: Choices, notes: list[str]) -> Iterator[Cap]:
    """Yield the budgets for categories. The limits on what one voter may choose do not bind the outcome."""
    for name, row in meta.items():
        if not name.startswith("budget_per_") or not row.cells[1]:
            continue
        kind, amounts = name.removeprefix("budget_per_"), str(row.cells[1]).split(",")
        plural = re.sub("y$", "ie", kind) + "s"
        listed = [text.strip() for text in str(meta[plural].cells[1]).split(",")] if plural in meta else []
        column = next((at for at, title in enumerate(projects.header) if title.casefold() in (kind, plural)), None)
        if column is None or len(listed) != len(amounts) or is_ignored(name, choices):
            advice = f"it needs one name for each budget under {plural!r}, and a column {kind!r}"
            settle_rules([Rule(name, f"a budget for each {kind}", advice=advice)], choices, notes)
            continue
        for category, amount in zip(listed, amounts, strict=True):
            yield Cap(column, category, MAIN, Limit([amount], "", name, f"{name} in row {row.number}"), quoted(name))


def _exclude_unsupported(instance: Instance, meta: dict[str, Row], subject: Subject, choices: Choices) -> None:
    projects, least = subject.table, str(meta[_THRESHOLD].cells[1]) if _THRESHOLD in meta else ""
    support = next((name for name in ("score", "votes") if name in projects.header), None)
    if not re.fullmatch(_NUMBER, least) or support is None or subject.id_at is None:
        return
    scores = zip(projects.texts(subject.id_at), projects.texts(projects.header.index(support)), strict=True)
    short = {id for id, score in scores if re.fullmatch(_NUMBER, score) and float(score) < float(least)}
    if short and is_ignored(_THRESHOLD, choices):
        settle_rules([Rule(_THRESHOLD, "the support that a project needs")], choices, instance.notes)
    elif short:
        instance.excluded += [id for id in instance.item_ids if id in short]
        excluded = f"{counted(len(short), 'project')} with {support} under {least}"
        instance.rules_read.append(f"{_THRESHOLD!r} excludes {excluded}")
