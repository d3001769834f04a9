"""Tells a file's format from its content, and hands it to that format's reader."""

from dataclasses import replace
from pathlib import Path

from knapstream.errors import KnapstreamError
from knapstream.files import documents, limits, published, published_rules
from knapstream.files.disk import parsing, text_of, whole_file
from knapstream.files.instance import Choices, Instance
from knapstream.files.json_text import Numbered
from knapstream.files.tables import columns, headers, items, rules, workbooks
from knapstream.files.tables.columns import Wanted
from knapstream.files.tables.plans import figures, knapsacks, sheets, sizes
from knapstream.files.tables.plans.caps import Cap
from knapstream.files.tables.plans.knapsacks import Knapsacks
from knapstream.files.tables.plans.sheets import Beside
from knapstream.files.tables.plans.subject import Subject
from knapstream.files.tables.rows import Table
from knapstream.files.tables.unread import Rule, settle_rules
from knapstream.messages import FileError, input_name


def read_instance(path: str | Path, choices: Choices | None = None) -> Instance:
    """Read the items in a file. Knapsacks given by flags take the place of its own. Raises KnapstreamError."""
    choices = choices or Choices()
    if choices.capacity and choices.knapsacks:
        raise KnapstreamError("--capacity and --knapsacks both give the knapsacks; use one of them")
    notes: list[str] = []
    mine = published_rules.read_mine(Path(path), choices) if Path(path).suffix in published_rules.MINE_FILES else None
    with whole_file(path, choices) as data:
        found = mine or _items(data, choices, notes)
        # Quietly solving the only one would pass for having solved the one asked for.
        if choices.instance not in (None, "1") and not (isinstance(found, Instance) and found.name is not None):
            raise FileError("it holds just one instance; leave out --instance")
        if choices.sheet and not workbooks.is_workbook(data):
            raise FileError("it is no workbook; leave out --sheet")
        if choices.caps and isinstance(found, Instance):
            raise FileError("it holds no plain table; leave out --caps")
    del data
    if isinstance(found, Instance):
        subject = sizes.subject_in(found)
        if given := _given_knapsacks(subject, choices, found.notes):
            items.replace_knapsacks(found, given, subject, choices)
        return found
    subject, beside = found
    beside.given = _given_knapsacks(subject, choices, notes)
    beside.caps += _read_caps(choices.caps, subject, choices, notes) if choices.caps else []
    with parsing(path):
        return published.with_block_capacity(items.read_plan(subject, beside, choices, notes), subject.table)


def _items(data: bytes, choices: Choices, notes: list[str]) -> Instance | tuple[Subject, Beside]:
    """Return a whole instance, or a table of items with the limits that its file has beside it."""
    if workbooks.is_workbook(data):
        return _in_workbook(workbooks.read_sheets(data, choices), choices, notes)
    if documents.is_json(text := text_of(data, choices.encoding)):
        values = documents.parse(text, choices)
        del text  # It may take four bytes a character.
        return documents.read_items(values, choices, notes)
    limits.LINES.check(text.count("\n"), choices)
    if instance := published.read_published(text, choices, notes):
        return instance
    return items.locate(headers.split_text(text, items.item_columns(choices), choices), choices, notes)


def _in_workbook(book: list[Table], choices: Choices, notes: list[str]) -> tuple[Subject, Beside]:
    wanted = items.item_columns(choices)
    plain = [sheet for sheet in book if not _is_about_rules(sheet)]
    candidates = plain if any(headers.has_columns(sheet.rows, wanted) for sheet in plain) else book
    sheet = _sheet(book[:1] if choices.sheet else candidates, wanted, "choose one with --sheet")
    subject, beside = items.locate(sheet, choices, notes)
    _settle_hidden([other for other in book if other.is_hidden], choices, notes)
    others = [other for other in book if other.rows and other is not sheet]
    # Another year's items state no rules for these.
    if rivals := [other for other in others if not _is_about_rules(other) and _has_same_columns(other, subject)]:
        notes.append(f"other sheets of items: {columns.list_names([other.sheet or '' for other in rivals])}")
    sheets.read_sheets([other for other in others if other not in rivals], beside, subject, choices, notes)
    return subject, beside


def _settle_hidden(hidden: list[Table], choices: Choices, notes: list[str]) -> None:
    """A sheet of rules may be hidden because it is out of date, or so that nobody changes it."""
    ruling = [sheet.sheet or "" for sheet in hidden if _is_about_rules(sheet)]
    settle_rules(
        [Rule(title, "a hidden sheet", advice="unhide it to have it read") for title in ruling], choices, notes
    )
    if others := [sheet.sheet or "" for sheet in hidden if sheet.sheet not in ruling]:
        notes.append(f"hidden sheets not read: {columns.list_names(others)}")


def _is_about_rules(sheet: Table) -> bool:
    return sheets.is_about_limits(sheet.sheet or "") or rules.in_sheet(sheet.sheet or "") is not None


def _has_same_columns(sheet: Table, subject: Subject) -> bool:
    needed = {subject.table.header[at] for at in (subject.id_at, subject.value_at) if at is not None}
    needed |= {*subject.chosen, *subject.usual}
    top = sheet.rows[: headers.HEADER_SEARCH_ROWS]
    return len(needed) > 1 and any(needed <= set(map(str, row.cells)) for row in top)


def _given_knapsacks(subject: Subject, choices: Choices, notes: list[str]) -> Knapsacks | None:
    if choices.knapsacks:
        return read_knapsacks(choices.knapsacks, subject, choices, notes)
    return figures.from_flags(subject, choices) if choices.capacity else None


def read_knapsacks(path: str | Path, subject: Subject, choices: Choices, notes: list[str]) -> Knapsacks:
    """Read a file of knapsacks. Flags for rows and sheets do not apply."""
    choices = replace(choices, skip_row=(), sheet=None)
    own_notes: list[str] = []
    wanted, place = knapsacks.knapsack_columns(subject, choices), f"{input_name(path)}, "
    with whole_file(path, choices) as data:
        table = _table(data, wanted, choices, "keep one, or name its column with --capacity-column")
        if not isinstance(table, Table):
            found = documents.read_knapsacks(table, subject, choices, own_notes)
        elif sheets.lists_figures(table, subject):
            listed, caps = sheets.read_limits(table, subject, choices, notes, place)
            if caps or listed is None:
                raise FileError(
                    "it holds caps by category, or no capacity; give caps with --caps, in a file of their own"
                )
            found = listed
        else:
            table = headers.under_header(table, wanted, choices, own_notes)
            found = knapsacks.read_knapsacks(table, subject, choices, own_notes, place)
    notes.extend(f"{input_name(path)}: {note}" for note in own_notes)
    return found


def _read_caps(path: str, subject: Subject, choices: Choices, notes: list[str]) -> list[Cap]:
    choices = replace(choices, skip_row=(), sheet=None)
    with whole_file(path, choices) as data:
        table = _table(data, [(columns.CAPACITY, None)], choices, "keep one")
        table = table if isinstance(table, Table) else documents.read_caps(table, choices)
        return sheets.read_caps(table, subject, choices, notes, f"{input_name(path)}, ")


def _table(data: bytes, wanted: Wanted, choices: Choices, advice: str) -> Table | Numbered:
    """Return the rows of a file that stands beside the items, or its JSON."""
    if workbooks.is_workbook(data):
        book = workbooks.read_sheets(data, choices)
        titled = [sheet for sheet in book if sheet.rows and sheets.is_about_limits(sheet.sheet or "")]
        return _sheet(titled or book, wanted, advice)
    if documents.is_json(text := text_of(data, choices.encoding)):
        return documents.parse(text, choices)
    limits.LINES.check(text.count("\n"), choices)
    return headers.split_text(text, wanted, choices)


def _sheet(book: list[Table], wanted: Wanted, advice: str) -> Table:
    book = [sheet for sheet in book if sheet.rows]
    if not book:
        raise FileError("it is empty")
    fitting = [sheet for sheet in book if headers.has_columns(sheet.rows, wanted)]
    if len(wanted) == 1:  # One column says little: a sheet of items has a `size` too.
        best = max(headers.header_score(sheet.rows, wanted) for sheet in book)
        fitting = [sheet for sheet in fitting if headers.header_score(sheet.rows, wanted) == best]
    if len(fitting) > 1:
        raise FileError(f"the sheets {columns.list_names([sheet.sheet or '' for sheet in fitting])} all fit; {advice}")
    return max(fitting or book, key=lambda sheet: (headers.header_score(sheet.rows, wanted), len(sheet.rows)))
