"""Reads what stands beside the items: a workbook's other sheets, and the files of knapsacks and of caps."""

import re
from dataclasses import dataclass, field, replace
from itertools import pairwise

from knapstream.files.instance import Choices
from knapstream.files.tables import columns, headers, rules
from knapstream.files.tables.columns import CAPACITY, KNAPSACK_ID
from knapstream.files.tables.numbers import is_number
from knapstream.files.tables.plans import caps, figures
from knapstream.files.tables.plans.caps import Cap
from knapstream.files.tables.plans.figures import has_number, label_of
from knapstream.files.tables.plans.knapsacks import Knapsacks, Limit, knapsack_columns, read_knapsacks
from knapstream.files.tables.plans.subject import MAIN, Subject, is_minimum, sounds_like_limit, tokens
from knapstream.files.tables.rows import Row, Table, as_text
from knapstream.files.tables.unread import Rule, UnreadRule, flag_to_ignore, is_ignored, settle_rules
from knapstream.messages import FileError, quoted

_HOLDERS = frozenset("knapsack node machine server host bin fund van truck vehicle container".split())  # noqa: SIM905
_OF_LIMITS = frozenset(["resource", "constraint", "rule", "restriction", "grenzen", "kapazitat"])
_OF_SETTINGS = frozenset(["setting", "parameter", "input", "assumption", "config"])
_ROWS_SEARCHED, _ROWS_OF_FIGURES = 1_000, 30  # A longer sheet of another name holds data.
_UNFINISHED = re.compile(
    r"(?i)^(tb[acd]|\?+|=\?|#.*)$|^(\W{0,3}|(usd|eur|gbp|chf|ca\.?|about) ?)[0-9][0-9.,' ]*\D{0,12}$"
)


@dataclass
class Beside:
    """All that limits the items from outside their table."""

    given: Knapsacks | None = None  # By flags.
    own: list[Knapsacks] = field(default_factory=list)  # In the items' file.
    caps: list[Cap] = field(default_factory=list)
    sheets: list[Table] = field(default_factory=list)  # Not read so far.

    def add(self, knapsacks: Knapsacks | None, found: list[Cap]) -> None:
        self.own += [knapsacks] if knapsacks else []
        self.caps += found


def is_about_limits(title: str) -> bool:
    return sounds_like_limit(title) or not tokens(title).isdisjoint(_HOLDERS | _OF_LIMITS)


def side_by_side(table: Table) -> list[Table]:
    """Split at the empty columns that part two tables, each with texts in its first column. Cells keep their places."""
    top = table.rows[: headers.HEADER_SEARCH_ROWS]
    filled = {at for row in top for at, cell in enumerate(row.cells) if cell != ""}
    starts = [at for at in sorted(filled) if at - 1 not in filled and at + 1 in filled]
    starts = [
        at for at in starts if at == min(filled) or not any(is_number(row.cells[at]) for row in top if row.cells[at:])
    ]
    if len(starts) < 2:
        return [table]
    width, parts = max(len(row.cells) for row in table.rows), []
    for start, end in pairwise([0, *starts[1:], width]):
        rows = (Row(number, [*[""] * start, *cells[start:end]]) for number, cells in table.rows)
        parts.append(replace(table, rows=[row for row in rows if any(cell != "" for cell in row.cells)]))
    return parts


def read_margin(parts: list[Table], subject: Subject, choices: Choices, notes: list[str]) -> Beside | None:
    """Read the limits that stand beside the items, on their sheet. Return None unless each part holds some."""
    beside = Beside()
    for part in parts:
        knapsacks, found = _Limits(replace(part, sheet=None), subject, choices, notes, "", dedicated=False).read()
        if not knapsacks and not found:
            return None
        beside.add(knapsacks, found)
    return beside


def read_sheets(sheets: list[Table], beside: Beside, subject: Subject, choices: Choices, notes: list[str]) -> None:
    for sheet in sheets:
        title = sheet.sheet or ""
        if is_ignored(title, choices):
            notes.append(f"ignored as asked: {quoted(title)} (a sheet)")
            continue
        parts = [sheet] if tokens(title) & _HOLDERS else side_by_side(sheet)
        readers = [
            _Limits(part, subject, choices, notes, f"{sheet.origin}, ", is_about_limits(title)) for part in parts
        ]
        try:
            found = [reader.read(replaced=choices.gives_knapsacks) for reader in readers]
        except FileError as error:
            named = "" if sheet.origin in str(error) else f"{sheet.origin}: "
            without = f", or go on without the sheet with {flag_to_ignore(title)}"
            raise FileError(f"{named}{error}{'' if '--ignore' in str(error) else without}") from None
        for knapsacks, caps_found in found:
            beside.add(knapsacks, caps_found)
        beside.sheets += [] if any(map(any, found)) else [sheet]


def read_limits(
    table: Table, subject: Subject, choices: Choices, notes: list[str], place: str
) -> tuple[Knapsacks | None, list[Cap]]:
    """Read a file that a flag says holds knapsacks or caps."""
    try:
        return _Limits(table, subject, choices, notes, place, dedicated=True).read()
    except FileError as error:  # The file's name is put before it anyway.
        raise FileError(str(error).replace(place, "")) from None


def read_caps(table: Table, subject: Subject, choices: Choices, notes: list[str], place: str) -> list[Cap]:
    knapsacks, found = read_limits(replace(table, sheet=table.sheet and "Caps"), subject, choices, notes, place)
    if knapsacks or not found:
        raise FileError(
            "not all of its rows cap a category; name its first column like one of the items' columns "
            f"({columns.list_names(subject.table.header)}), and give the capacity with --capacity"
        )
    return found


def lists_figures(table: Table, subject: Subject) -> bool:
    """Tell whether a table has a row for each size, as in `Staff days | 400`, and not one for each knapsack."""
    labels = [label for row in table.rows[: headers.HEADER_SEARCH_ROWS] if has_number(row) and (label := label_of(row))]
    sizes = [(label, size) for label in labels if (size := subject.limited_by(label)) is not None]
    header = next((row for row in table.rows if len(row.cells) > 1), Row(0, ()))
    names = [] if has_number(header) else list(map(as_text, header.cells))
    if columns.candidates(names, KNAPSACK_ID)[0] and columns.candidates(names, CAPACITY)[0]:
        return any(size and not sounds_like_limit(label) for label, size in sizes)  # A knapsack may be called `budget`.
    return bool(sizes)


@dataclass
class _Limits:
    """Reads a sheet that may hold capacities, tables of caps, or one below the other."""

    sheet: Table
    subject: Subject
    choices: Choices
    notes: list[str]
    place: str
    dedicated: bool  # Its title, or a flag, says that it holds limits.

    def read(self, *, replaced: bool = False) -> tuple[Knapsacks | None, list[Cap]]:
        """`replaced`: flags give the knapsacks, so a table of them matters only for the sizes that it adds."""
        title = tokens(self.sheet.sheet or "")
        rest, found = self._take_caps(list(map(self._with_year_named, self.sheet.rows)))
        table = replace(self.sheet, rows=rest)
        if not self.dedicated:
            return self._figures(table, found), found
        if not any(map(has_number, rest)) or self._lists_categories(rest):
            return self._figures(table, found), found
        if lists_figures(self._as_if_numbers(rest), self.subject):
            return self._figures(table, found), found
        if not title.isdisjoint(["cap", "quota"]):
            raise FileError("its first column matches none of the items' columns; name it like the one that it caps")
        is_optional = replaced and not rules.in_sheet(self.sheet.sheet or "") and "limit" not in title
        if is_optional and self.choices.knapsacks:
            return None, found
        choices = replace(self.choices, skip_row=())
        notes: list[str] = []
        try:
            table = headers.under_header(table, knapsack_columns(self.subject, choices), choices, notes)
            knapsacks = read_knapsacks(table, self.subject, choices, notes, self.place)
        except FileError as error:
            if not is_optional or isinstance(error, UnreadRule):
                raise
            return None, found  # A sheet called `Budget` may be last year's accounts.
        self.notes += [f"{self.place[:-2]}: {note}" for note in notes]
        return knapsacks, found

    def _take_caps(self, rows: list[Row]) -> tuple[list[Row], list[Cap]]:
        """Read the tables that have a row for each category, and return the other rows too."""
        searched = 0 if tokens(self.sheet.sheet or "") & _HOLDERS else _ROWS_SEARCHED
        keys = {at: key for at in range(min(len(rows), searched)) if (key := self._caps_header(rows[at : at + 4]))}
        rest, found = rows[: min(keys, default=len(rows))], list[Cap]()
        for start, end in pairwise([*keys, len(rows)]):
            (key_at, at), (header, *body) = keys[start], rows[start:end]
            # Below a gap, another table may follow.
            gaps = (index for index in range(1, len(body)) if body[index].number > body[index - 1].number + 1)
            stop = next((index for index in gaps if self._starts_other(body[index], key_at)), len(body))
            rest += body[stop:]
            table = replace(self.sheet, rows=body[:stop], header=list(map(as_text, header.cells)), can_skip=False)
            found += caps.from_table(
                table, key_at, at, self.subject, self.choices, self.notes, self.place, self.dedicated
            )
        return rest, found

    def _with_year_named(self, row: Row) -> Row:
        """`2027 | 400` is the budget for a column `Cost 2027`, if the items have one."""
        year = as_text(row.cells[0])
        is_named = re.fullmatch(r"(FY ?)?20[0-9]{2}", year) and self.subject.limited_by(f"Budget {year}")
        return Row(row.number, [f"Budget {year}", *row.cells[1:]]) if is_named and row.cells[1:] else row

    def _as_if_numbers(self, rows: list[Row]) -> Table:
        """`Budget | TBD` must be refused, and not passed over as a title."""

        def is_figure(row: Row) -> bool:
            filled = [as_text(cell) for cell in row.cells if cell != ""]
            return len(filled) == 2 and bool(_UNFINISHED.search(filled[1]))

        return replace(self.sheet, rows=[Row(row.number, [*row.cells, 0]) if is_figure(row) else row for row in rows])

    def _caps_header(self, rows: list[Row]) -> tuple[int, int] | None:
        """If the first row heads a table of caps, return its column of categories, and the items' own."""
        header, *body = rows
        names = list(map(as_text, header.cells))
        # Before a `Zone`, a column such as `Node` makes it a table of knapsacks. A `Code` or a limit does not.
        texts_at = (at for at, name in enumerate(names) if self.subject.limited_by(name) is None)
        key_at = next((at for at in texts_at if not tokens(names[at]) <= {"code", "no", "nr"}), None)
        if key_at is None or has_number(header) or tokens(names[key_at]) & _HOLDERS:
            return None
        others = [name for at, name in enumerate(names) if name and at != key_at]
        has_limits = any(sounds_like_limit(name) or is_minimum(name) for name in others)
        at = self.subject.category_named(names[key_at]) if has_limits or (self.dedicated and others) else None
        texts = [as_text(row.cells[key_at]) for row in body if row.cells[key_at:] and has_number(row)]
        if at is None and has_limits and all(self.subject.limited_by(text) is None for text in texts):
            at = self._category_holding(texts)  # The header may say `Dept`, and the items' `Department`.
        return None if at is None else (key_at, at)

    def _starts_other(self, row: Row, key_at: int) -> bool:
        label = label_of(row)
        is_category = (
            key_at < len(row.cells) and self.subject.category_holding([as_text(row.cells[key_at])]) is not None
        )
        return not is_category and (not has_number(row) or self.subject.limited_by(label) is not None)

    def _lists_categories(self, rows: list[Row]) -> bool:
        """Without a header, only the cells show that these are caps, and no knapsacks."""
        labels = [self.subject.category_in(label_of(row)) for row in rows if has_number(row)]
        return not tokens(self.sheet.sheet or "") & _HOLDERS and self._category_holding(labels) is not None

    def _category_holding(self, texts: list[str]) -> int | None:
        """A column such as `Fund` or `Allowed in` names knapsacks, and no categories."""
        at = self.subject.category_holding(texts)
        return (
            None if at is None or tokens(self.subject.table.header[at]) & (_HOLDERS | {"allowed", "eligible"}) else at
        )

    def _figures(self, table: Table, found: list[Cap]) -> Knapsacks | None:
        """Read rows such as `Staff days | 400` and `IT budget | 90`."""
        limits: list[tuple[str, Limit]] = []
        unread: list[Rule] = []
        rows = table.rows if self.dedicated else table.rows[:_ROWS_SEARCHED]
        figure_rows = {row.number: label_of(row) for row in self._as_if_numbers(rows).rows if has_number(row)}
        wanted = {number: label for number, label in figure_rows.items() if self._is_heeded(label)}
        as_categories = {number: self.subject.category_in(label) for number, label in wanted.items()}
        sizes = {
            n: self.subject.limited_by(label) if label == as_categories[n] else None for n, label in wanted.items()
        }
        category_at = self.subject.category_holding(as_categories[number] for number in wanted if sizes[number] is None)
        for row in rows:
            label, extent = label_of(row) or f"row {row.number}", f"in {self.place}row {row.number}"
            if row.number not in figure_rows:
                table = replace(table, header=list(map(as_text, row.cells)))
                if self._is_rule_in_words(label, is_title=not (limits or found)):
                    unread.append(Rule(label, "a rule in words", extent))
            elif row.number not in wanted:
                continue
            elif is_ignored(label, self.choices) or (sizes[row.number] is None and category_at is None):
                unread.append(Rule(label, rules.FURTHER_LIMIT, extent))
            else:
                at, size_in_header = self._amount_column(table.header, row)
                limit = figures.from_row(table, row, self.choices, self.place, at)
                if (size := sizes[row.number]) is not None:
                    limits.append((size, limit))
                elif category_at is not None:
                    found.append(Cap(category_at, as_categories[row.number], size_in_header, limit, self._name))
        settle_rules(unread, self.choices, self.notes)
        return figures.one_knapsack(limits)

    @property
    def _name(self) -> str:
        return self.place[:-2] or "the table beside the items"

    def _is_heeded(self, label: str) -> bool:
        """On a sheet about other things, a row must sound like a limit, and on most it must name what it limits."""
        if self.dedicated:
            return True
        if tokens(self.sheet.sheet or "") & _OF_SETTINGS:
            return (sounds_like_limit(label) or is_minimum(label)) and not rules.is_descriptive(label)
        is_known = sounds_like_limit(label) and self.subject.limited_by(label) is not None
        return is_known and len(self.sheet.rows) <= _ROWS_OF_FIGURES and tokens(label) not in ({"max"}, {"maximum"})

    def _is_rule_in_words(self, text: str, *, is_title: bool) -> bool:
        has_amount = bool(re.search(r"[0-9]", re.sub(r"(?i)(fy ?)?20[0-9/-]{2,7}|(fy|q) ?[0-9]{1,2}", "", text)))
        is_limit = (
            self.dedicated and has_amount and (sounds_like_limit(text) or bool(re.search("(?i)at (most|least)", text)))
        )
        return is_limit or (not is_title and rules.in_sheet(self.sheet.sheet or "") is not None)

    def _amount_column(self, header: list[str], row: Row) -> tuple[int | None, str]:
        """Return the column that a header gives to the limits, if any, and what it says that they are on."""
        first = next(at for at, cell in enumerate(row.cells) if cell != "")
        named = {at: self.subject.limited_by(name, header[first]) for at, name in enumerate(header) if at > first}
        limits = [(at, size) for at, size in named.items() if size is not None]
        return limits[0] if len(limits) == 1 else (None, MAIN)
