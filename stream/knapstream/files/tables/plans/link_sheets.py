"""Reads the sheets that tie items together, such as `Dependencies` or `Alternatives`."""

from dataclasses import replace

from knapstream.files.instance import Choices
from knapstream.files.tables import columns, headers, rules
from knapstream.files.tables.plans.cells import Names, RuleColumn
from knapstream.files.tables.plans.draft import Draft
from knapstream.files.tables.plans.figures import label_of
from knapstream.files.tables.plans.links import Links
from knapstream.files.tables.plans.subject import tokens
from knapstream.files.tables.rows import Table, as_text
from knapstream.files.tables.unread import Rule, is_ignored, settle_rules


def read_links(sheets: list[Table], draft: Draft, names: Names, choices: Choices) -> None:
    """Read the sheets such as `Dependencies`, refuse those that may state other rules, and note the rest."""
    notes, refused, unused = draft.instance.notes, [], []
    for sheet in sheets:
        title = sheet.sheet or ""
        rule = rules.in_sheet(title)
        table = _under_rule_header(sheet)
        if rule is None and table and any(names.matching(label_of(row)) for row in table.rows):
            refused.append(Rule(title, "rules for the items", "a sheet", "to have it read, call it 'Rules'"))
        elif rule is None and tokens(title) & {"limit", "cap"}:
            refused.append(Rule(title, rules.FURTHER_LIMIT, "a sheet", "write rows such as 'Cost', 500"))
        elif rule is None:
            unused.append(title)
        elif not (
            _read_columns(table, draft, names, choices) if table else _read_lists(sheet, rule.role, draft, names)
        ):
            refused.append(rule._replace(advice="give it a header such as 'Item', 'Requires'"))
    settle_rules(refused, choices, notes)
    if unused:
        notes.append(f"sheets not used: {columns.list_names(unused)}")


def _under_rule_header(sheet: Table) -> Table | None:
    for index, row in enumerate(sheet.rows[: headers.HEADER_SEARCH_ROWS]):
        header = list(map(as_text, row.cells))
        roles = [rules.role_of(name) for name in header if name]
        if any(roles) and not all(roles):
            return replace(sheet, rows=sheet.rows[index + 1 :], header=header, header_at=f"row {row.number}")
    return None


def _owners(column: RuleColumn, names: Names) -> list[int]:
    texts = dict(column.texts())
    if empty := [row for row in range(len(column.table.rows)) if row not in texts]:
        raise column.fault(empty[0], "is empty", "name the item")
    return [names.one(column, row, text) for row, text in texts.items()]


def _read_columns(table: Table, draft: Draft, names: Names, choices: Choices) -> bool:
    """Read a sheet with a column of items, and columns of rules as in the items' own table."""
    place = f"{table.origin}, "
    plain = [at for at, name in enumerate(table.header) if name and not rules.role_of(name)]
    owner_at = next((at for at in plain if any(map(names.matching, table.texts(at)))), plain[0])
    found = rules.in_items(table, [at for at in range(len(table.header)) if at != owner_at], owner_at, None)
    read = [(at, rule) for at, rule in found if rule.role not in ("", "allowed") and not is_ignored(rule.name, choices)]
    settle_rules(
        [rule._replace(advice="") for at, rule in found if (at, rule) not in read], choices, draft.instance.notes
    )
    links = Links(draft, names, _owners(RuleColumn(table, owner_at, place), names), choices.decimal)
    for at, rule in read:
        links.read(rule.role, RuleColumn(table, at, place), rule.marks)
    return True


def _read_lists(sheet: Table, role: str, draft: Draft, names: Names) -> bool:
    """Read a sheet whose title gives the rule: a list of must-haves, or a set of alternatives in each row."""
    first, *rest = sheet.rows
    has_header = not any(names.matching(as_text(cell)) for cell in first.cells)
    width = max(len(row.cells) for row in sheet.rows)
    header = [*map(as_text, first.cells), *[""] * width][:width] if has_header else [""] * width
    table, place = replace(sheet, rows=rest if has_header else sheet.rows, header=header), f"{sheet.origin}, "
    filled = [RuleColumn(table, at, place) for at in range(width) if any(table.texts(at))]
    of_items = [column for column in filled if any(names.matching(text) for _, text in column.texts())]
    title = sheet.sheet or ""
    if role in ("must_have", "excluded") and len(of_items) == len(filled) == 1:
        Links(draft, names, _owners(of_items[0], names)).mark(role, of_items[0], range(len(table.rows)))
    elif role not in ("alternatives", "conflicts", "together") or not of_items:
        return False
    elif len(of_items) == 1 and len(filled) == 2:
        [labels] = (column for column in filled if column.at != of_items[0].at)
        Links(draft, names, _owners(of_items[0], names)).read(
            "together" if role == "together" else "alternatives", labels, told=True
        )
    elif len(of_items) > 1:
        sets: dict[int, list[int]] = {}
        for column in of_items:
            for row, text in column.texts():
                sets.setdefault(row, []).extend(names.listed(column, row, text))
        ids = draft.instance.item_ids
        named = {" / ".join(sorted(ids[item] for item in {*members})): sorted({*members}) for members in sets.values()}
        Links(draft, names, []).add_sets(
            role, title, {name: each for name, each in named.items() if each[1:]}, sheet.origin
        )
    else:
        return False
    if has_header:
        draft.instance.notes.append(f"{sheet.origin}: row {first.number} is taken for its header")
    return True
