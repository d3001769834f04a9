"""Decides which columns of the items state which rule, and hands each to its reader."""

import re
from dataclasses import replace

from knapstream.files.instance import Choices
from knapstream.files.tables import columns, rules
from knapstream.files.tables.plans import link_sheets, places
from knapstream.files.tables.plans.cells import Names, RuleColumn, is_nothing, letters
from knapstream.files.tables.plans.draft import Draft
from knapstream.files.tables.plans.knapsacks import Knapsacks
from knapstream.files.tables.plans.links import Links, check_marks
from knapstream.files.tables.plans.subject import plain
from knapstream.files.tables.rows import Table
from knapstream.files.tables.unread import Rule, is_ignored, settle_rules
from knapstream.messages import FileError

_NUMBERING = re.compile(r"(?i)#|(no|nr|number|ref|code)\.?")
_Reading = tuple[int, Rule, bool]  # A column, its rule, and whether a flag gave that.


def find_rules(
    table: Table,
    unused: list[int],
    id_at: int | None,
    size_at: int,
    knapsacks: Knapsacks | None,
    has_capacity: bool,
    choices: Choices,
    notes: list[str],
) -> tuple[list[_Reading], set[int]]:
    """Return the columns to read as rules, and all that state one. Refuse those that may, but cannot be read."""
    told = [_flagged(table, role, text) for role in rules.ROLE_FLAGS for text in getattr(choices, f"{role}_column")]
    whole = {at for at, rule in told if not rule.marks or rule.role == "allowed"}
    found = list(places.shared_columns(table, [at for at in unused if at not in whole], knapsacks)) if knapsacks else []
    unused = [at for at in unused if at not in whole and at not in dict(found)]
    marked = {(at, mark) for at, rule in told for mark in rule.marks}
    for at, rule in rules.in_items(table, unused, id_at, size_at, has_capacity=has_capacity):
        is_told = all((at, mark) in marked for mark in rule.marks) if rule.marks else _is_replaced(at, rule, told)
        if rule.meaning == rules.SECOND_SIZE and rule.advice and knapsacks is None:
            rule = rule._replace(advice=f"{rule.advice}, or for `send` name each size with --size-column")
        found += [] if is_told else [(at, rule)]
    certain = [(at, rule) for at, rule in found if rule.role and not is_ignored(rule.name, choices)]
    settle_rules(
        [rule for at, rule in sorted(found, key=lambda each: each[0]) if (at, rule) not in certain], choices, notes
    )
    readings = [(at, rule, True) for at, rule in told] + [(at, rule, False) for at, rule in certain]
    return sorted(readings, key=lambda reading: reading[0]), {at for at, _ in (*told, *found)}


def _is_replaced(at: int, rule: Rule, told: list[tuple[int, Rule]]) -> bool:
    """A flag for some of a column's texts does not lift another rule that its name states."""
    return any(at == flagged_at and rule.role in ("", flagged.role) for flagged_at, flagged in told)


def _flagged(table: Table, role: str, text: str) -> tuple[int, Rule]:
    """Read `COLUMN`, or `COLUMN=TEXT` for the cells that count as a yes, or for a label."""
    wanted = columns.named_role(role.replace("_", "-"), f"--{role.replace('_', '-')}-column")
    name, extra = text, ""
    if role in ("must_have", "excluded", "allowed") and "=" in text and text not in table.header:
        name, _, extra = text.partition("=")
    at = columns.find(table.header, wanted, name, table.header_at)
    assert at is not None
    marks = [extra.strip() if role == "allowed" else plain(extra)] if extra else []
    return at, Rule(table.name(at), "", role=role, marks=frozenset(marks))


def _check_can_be_skipped(column: RuleColumn, rule: Rule) -> None:
    """Without a must-have, or one of an all-or-none set, the result would break a rule of the table."""
    for index, text in column.texts() if rule.role in ("must_have", "optional", "together") else ():
        if rule.role == "together":
            is_needed = not is_nothing(text)
        elif rule.marks:
            is_needed = letters(text) in map(letters, rule.marks)
        else:
            is_needed = column.answer_in(text) == (rule.role == "must_have")
        if is_needed:
            what = "is packed together with others" if rule.role == "together" else "must be packed"
            raise FileError(
                f"{column.table.where(index, column.at)} says that its item {what}, but the row lacks a usable number "
                f"or id; correct it{column.table.or_skip(index)}"
            )


def read_rules(
    draft: Draft,
    table: Table,
    id_at: int | None,
    readings: list[_Reading],
    sheets: list[Table],
    knapsacks: Knapsacks | None,
    choices: Choices,
) -> None:
    instance, owners, skipped = draft.instance, range(len(table.rows)), replace(table, rows=table.unusable)
    for at, rule, _ in readings:
        _check_can_be_skipped(RuleColumn(skipped, at), rule)
    # As they are written, so that a repeated id is refused, and no row is taken for its number.
    written = table.texts(id_at) if id_at is not None and (readings or sheets) else []
    numbers = table.texts(0) if _NUMBERING.fullmatch(table.header[0]) else ()
    advice = ", or the row that --skip-unusable left out" if skipped.rows else ", choose the ids with --id-column"
    names = Names("item", written, instance.labels or (), numbers, advice=advice)
    links = Links(draft, names, owners, choices.decimal, choices.is_listing)
    for at, rule, told in readings:
        if rule.role == "allowed":
            places.read_allowed(draft, RuleColumn(table, at), owners, min(rule.marks, default=""), knapsacks)
        else:
            links.read(rule.role, RuleColumn(table, at), rule.marks, told=told)
    link_sheets.read_links(sheets, draft, names, choices)
    check_marks(draft)
    draft.quantities = {item: count for item, count in draft.quantities.items() if count != 1}
