"""Reads the columns that say into which knapsacks an item may go, by their ids or by their labels."""

import re
from collections.abc import Iterator, Sequence

from knapstream.files.instance import Choices
from knapstream.files.tables import columns, rules
from knapstream.files.tables.numbers import is_number
from knapstream.files.tables.plans.cells import Names, RuleColumn, pieces
from knapstream.files.tables.plans.draft import Draft
from knapstream.files.tables.plans.knapsacks import Knapsacks
from knapstream.files.tables.plans.subject import plain, tokens
from knapstream.files.tables.rows import Table
from knapstream.files.tables.unread import Rule, flag_for
from knapstream.messages import FileError, counted, quoted

_ID = "id"
_ASKING = frozenset(["allowed", "eligible", "permitted", "required", "need", "require", "only", "in", "on"])
# Under one of these names in both tables, an item must match. An `Owner` or a `Node` in both may only describe.
_OF_PLACES = frozenset("zone region site location model gpu arch architecture os pool rack fund funding source".split())  # noqa: SIM905
_NEGATION = re.compile(r"(?i)(?:not|any but|all but|(?:any|all) except|except)[\s:]+|!=?\s*")
_PAIR = re.compile(r"([^=!]+?)\s*(!?)==?\s*(.+)")


def shared_columns(table: Table, unused: Sequence[int], knapsacks: Knapsacks) -> Iterator[tuple[int, Rule]]:
    """Find the items' columns that are named after a column of the knapsacks, and have its texts."""
    for at in unused:
        name = table.header[at]
        other = _column_like(name, knapsacks)
        if other is None or columns.key(name) == "knapsack":  # An earlier result has that column.
            continue
        offered = {plain(text) for text in knapsacks.table.texts(other)} - rules.ANYWHERE
        wanted = {plain(piece) for text in set(table.texts(at)) for piece in (text, *pieces(text))} - rules.ANYWHERE
        is_asking = tokens(name) != tokens(knapsacks.table.header[other])
        if wanted and (is_asking or tokens(name) <= _OF_PLACES):
            yield at, Rule(name, "where items may go", role="allowed")
        elif any(not is_number(text) for text in wanted & offered):
            advice = f"read it with {flag_for('allowed', name)}"
            yield at, Rule(name, "where items may go, since the knapsacks have it too", advice=advice)


def _column_like(name: str, knapsacks: Knapsacks) -> int | None:
    wanted = tokens(name) - _ASKING
    # The items' own `Name` says nothing of the knapsacks' names.
    ids = [] if knapsacks.id_at is None or wanted <= {"id", "name"} else [knapsacks.id_at]
    return next(
        (at for at in [*ids, *knapsacks.unused] if wanted and tokens(knapsacks.table.header[at]) == wanted), None
    )


def use_labels(knapsacks: Knapsacks | None, choices: Choices) -> None:
    """Take the labels that flags name, and those in a column of `name=text` pairs."""
    if knapsacks is None or not knapsacks.table.rows:
        if choices.label_column:
            raise FileError("--label-column names a column of the knapsacks, but there is no table of them")
        return
    table = knapsacks.table
    for at in [at for at in knapsacks.unused if columns.key(table.header[at]) == "labels"]:
        column = RuleColumn(table, at, knapsacks.place)
        for row, cell in column.cells():
            for name, negated, text in _pairs(cell) or ():
                if not negated:
                    knapsacks.labels.setdefault(name, [""] * len(knapsacks.ids))[row] = text
        if knapsacks.labels:
            knapsacks.unused.remove(at)
    role = columns.named_role("label", "--label-column")
    for given in choices.label_column:
        if (found := columns.find(table.header, role, given, knapsacks.place + table.header_at)) is not None:
            knapsacks.label(found)


def _pairs(cell: object) -> list[tuple[str, bool, str]] | None:
    """Read `zone=a, model!=T4`, or a JSON object of texts."""
    if isinstance(cell, dict):
        return [(name, False, str(text)) for name, text in cell.items() if not isinstance(text, list | dict)]
    found = [_PAIR.fullmatch(piece) for piece in pieces(str(cell))]
    return [(pair[1], bool(pair[2]), pair[3]) for pair in found if pair] if found and all(found) else None


def read_allowed(
    draft: Draft, column: RuleColumn, owners: Sequence[int], label: str, knapsacks: Knapsacks | None
) -> None:
    """Without knapsacks, as for a problem that has them already, the cells are taken as they are written."""
    cells = {row: text for row, text in column.texts() if plain(text) not in rules.ANYWHERE}
    raw = dict(column.cells())
    pairs = {row: _pairs(raw[row]) for row in cells}
    lists = {row: text for row, text in cells.items() if pairs[row] is None}
    label = _label(column, label, list(lists.values()), knapsacks) if lists else ""
    readers: dict[str, _Label] = {}
    for row, text in cells.items():
        if isinstance(cell := raw[row], dict) and len(pairs[row] or ()) < len(cell):
            raise column.fault(row, "must give one text for each label")
        for name, negated, wanted in pairs[row] or [(label, False, text)]:
            if name not in readers:
                readers[name] = _Label(_label(column, name, [], knapsacks), knapsacks)
            reader = readers[name]
            if not reader.names.matching(wanted) and (negation := _NEGATION.match(wanted)):
                negated, wanted = True, wanted[negation.end() :]
            if reader.name in draft.where[owners[row]]:
                raise column.fault(row, f"is the item's second rule on {quoted(reader.name)}", "join them")
            texts = reader.texts(column, row, wanted)
            draft.where[owners[row]][reader.name] = {"not": texts} if negated else texts
    by = " and ".join(dict.fromkeys("id" if each.name == _ID else quoted(each.name) for each in readers.values()))
    draft.say(
        f"{column.title} lists the allowed knapsacks{by and f' by their {by}'}, for {counted(len(cells), 'item')}"
    )
    for reader in readers.values():
        if reader.unknown:
            draft.instance.notes.append(
                f"no knapsack has the {quoted(reader.name)} {columns.list_names(sorted(reader.unknown))}"
            )


def _label(column: RuleColumn, given: str, cells: list[str], knapsacks: Knapsacks | None) -> str:
    """Return the label that a column is matched with: the one given, or named alike, or that has its texts."""
    if given.casefold() == _ID:
        return _ID
    if knapsacks is None:
        rest = tokens(column.name) - _ASKING - {"knapsack", "node", "bin", "can", "go"}
        if given or not rest:
            return given or _ID
        flag = flag_for("allowed", f"{column.name}=LABEL")
        raise FileError(
            f"there are no knapsacks to match {column.title} with; give them, or name the label with {flag}"
        )
    if named := [name for name in knapsacks.labels if tokens(name) == tokens(given or column.name) - _ASKING]:
        return named[0]
    if (at := _column_like(given or column.name, knapsacks)) is not None:
        return _ID if at == knapsacks.id_at else knapsacks.label(at)
    if given:
        raise FileError(f"{column.title} asks for the label {quoted(given)}, but the knapsacks have no such column")
    wanted = {plain(piece) for text in cells for piece in pieces(_NEGATION.sub("", text, count=1))}
    if wanted.isdisjoint(map(plain, [*knapsacks.ids, *knapsacks.names])):
        holding = [at for at in knapsacks.unused if not wanted.isdisjoint(map(plain, knapsacks.table.texts(at)))]
        if len(holding) == 1:
            return knapsacks.label(holding[0])
    return _ID


class _Label:
    """Spells the texts that items ask for as the knapsacks do."""

    def __init__(self, name: str, knapsacks: Knapsacks | None) -> None:
        self.name = name
        self.unknown: set[str] = set()
        self._is_known = knapsacks is not None
        self._texts = (
            [] if knapsacks is None else knapsacks.ids if name == _ID else sorted({*knapsacks.labels[name]} - {""})
        )
        self.names = Names("knapsack", self._texts, knapsacks.names if knapsacks and name == _ID else ())
        lists = [text for text in self._texts if name != _ID and len(pieces(text)) > 1]
        self._in_lists = {plain(piece): text for text in lists for piece in pieces(text)}
        self._read: dict[str, list[str]] = {}

    def texts(self, column: RuleColumn, row: int, cell: str) -> list[str]:
        if cell not in self._read:
            names = self.names.split(re.sub(r"(?i)\s+or\s+", ",", cell) if not self.names.matching(cell) else cell)
            if not names:
                raise column.fault(row, f"is {quoted(cell)}, which names no knapsack")
            self._read[cell] = list(dict.fromkeys(text for name in names for text in self._spelt(column, row, name)))
        return self._read[cell]

    def _spelt(self, column: RuleColumn, row: int, name: str) -> list[str]:
        if listing := self._in_lists.get(plain(name)):
            fault = f"names {quoted(name)}, but a knapsack's label is one text, not a list such as {quoted(listing)}"
            raise column.fault(row, fault, "list the knapsacks' ids instead")
        if found := self.names.matching(name):
            return [self._texts[index] for index in found]
        if self._is_known:
            if self.name == _ID or self.names.look_alike(name):
                raise column.fault(
                    row, f"names {quoted(name)}, but there is no such knapsack", self.names.advice_on(name)
                )
            self.unknown.add(name)
        return [name]
