"""Reads the columns that mark items, count them, or tie them to one another."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from knapengine.model.rules.reading import MAX_COUNT, MAX_PRIORITY
from knapengine.records import GroupRules
from knapstream.files.instance import DecimalMark
from knapstream.files.tables import rules
from knapstream.files.tables.numbers import Column, Unusable, is_number, read_columns
from knapstream.files.tables.plans.cells import Names, RuleColumn, is_nothing, letters, pieces
from knapstream.files.tables.plans.draft import Draft
from knapstream.files.tables.plans.subject import plain, tokens
from knapstream.files.tables.unread import flag_for, flag_to_ignore
from knapstream.messages import FileError, counted, quoted

_OF_SETS = frozenset(["group", "set", "gang", "bundle", "one", "mutex"])
_OF_OTHERS = frozenset(["to", "with", "instead"])
_ONLY_ONE = GroupRules(max_count=1)


@dataclass
class Links:
    """Reads the columns of one table, whose rows are about the items in `owners`."""

    draft: Draft
    names: Names
    owners: Sequence[int]
    decimal: DecimalMark | None = None
    is_listing: bool = False

    def read(self, role: str, column: RuleColumn, marks: frozenset[str] = frozenset(), *, told: bool = False) -> None:
        """`marks` are the cells that count as a yes, if not the usual ones. `told`: a flag gave the role."""
        match role:
            case "must_have" | "excluded" | "optional" | "eligible":
                self._read_marks(role, column, marks)
            case "requires":
                self._read_requirements(column)
            case "quantity":
                self._read_quantities(column)
            case "priority":
                found = self._whole_numbers(column, dict(column.cells()), MAX_PRIORITY, signed=True)
                self.draft.priorities |= {self.owners[row]: number for row, number in found.items() if number}
                self.draft.say(f"{column.title} gives priorities, highest first, which `solve` does not use")
            case _:
                self._read_sets(role, column, told)

    def mark(self, role: str, column: RuleColumn, rows: Iterable[int], how: str = "") -> None:
        is_must = role in ("must_have", "optional")
        found = {self.owners[row]: column.place + column.table.where(row, column.at) for row in rows}
        (self.draft.must if is_must else self.draft.excluded).update(found)
        what = "must be packed" if is_must else "must be left out"
        self.draft.say(f"{column.title} marks {counted(len(found), 'item')} that {what}{how}")

    def _read_marks(self, role: str, column: RuleColumn, marks: frozenset[str]) -> None:
        if not marks:
            wanted = role in ("must_have", "excluded")
            rows = [row for row, answer in column.answers().items() if answer == wanted]
            self.mark(role, column, rows, "" if wanted else ", by a no")
            return
        spelt = {letters(mark): mark for mark in marks}
        met = {row: spelt[letters(text)] for row, text in column.texts() if letters(text) in spelt}
        if unmet := {*spelt.values()} - {*met.values()}:
            raise FileError(f"{column.title} has no cell {quoted(min(unmet))}; correct the flag, or leave it out")
        self.mark(role, column, met, f", by {' or '.join(map(quoted, sorted(marks)))}")

    def _links(self, column: RuleColumn) -> list[tuple[int, int]]:
        named = ((row, other) for row, text in column.texts() for other in self.names.listed(column, row, text))
        return [(self.owners[row], other) for row, other in named if other != self.owners[row]]

    def _links_in_listing(self, column: RuleColumn) -> list[tuple[int, int]]:
        """Set the unknown ids aside. Only the live problem can tell an item that has ended from a slip."""
        has_spaces = any(" " in id for id in self.draft.instance.item_ids)
        links = []
        for row, text in column.texts():
            for piece in self.names.split(text):
                for name in [piece] if has_spaces or self.names.matching(piece) else piece.split():
                    if self.names.matching(name):
                        links.append((self.owners[row], self.names.one(column, row, name)))
                    else:
                        self.draft.ended[self.owners[row]][name] = None
        return [(item, other) for item, other in links if item != other]

    def _read_requirements(self, column: RuleColumn) -> None:
        links = self._links_in_listing(column) if self.is_listing else self._links(column)
        for item, other in links:
            self.draft.requires[item][other] = None
        self.draft.say(f"{column.title} lists what must be packed too, for {counted(len(dict(links)), 'item')}")

    def _read_quantities(self, column: RuleColumn) -> None:
        cells = {row: cell for row, cell in column.cells() if plain(str(cell)) not in rules.BLANK}
        unlimited = [row for row, cell in cells.items() if plain(str(cell)) in rules.UNLIMITED]
        found = self._whole_numbers(column, cells | dict.fromkeys(unlimited, MAX_COUNT), MAX_COUNT)
        for row, count in found.items():
            if self.draft.quantities.setdefault(self.owners[row], count) != count:
                raise column.fault(row, "gives the item a second quantity")
        self.draft.say(f"{column.title} gives the most copies of each item, whose size and value are those of one")

    def _whole_numbers(
        self, column: RuleColumn, cells: dict[int, object], most: int, *, signed: bool = False
    ) -> dict[int, int]:
        rows = list(cells)
        counts = [re.sub(r"(?i)^x ?|\s*(x|pcs\.?|units?)$", "", c) if isinstance(c, str) else c for c in cells.values()]
        given = Column(counts, lambda index: column.place + column.table.where(rows[index], column.at), signed)
        try:
            numbers = read_columns([given], self.decimal).columns[0]
        except Unusable as error:
            raise FileError(f"{error}, or go on without the column with {flag_to_ignore(column.name)}") from None
        for row, number in zip(rows, numbers, strict=True):
            if not isinstance(number, int) or abs(number) > most:
                raise column.fault(row, f"is {quoted(cells[row])}, but must be a whole number up to {most:,}")
        return dict(zip(rows, map(int, numbers), strict=True))

    def _read_sets(self, role: str, column: RuleColumn, told: bool) -> None:
        """Alternatives and bundles are given by a shared name, or by naming one another. Conflicts are in pairs."""
        ids = self.draft.instance.item_ids
        if self._names_sets(role, column, told):
            sets = self._by_name(column)
        elif role == "conflicts":
            pairs = sorted({tuple(sorted(pair, key=ids.__getitem__)) for pair in self._links(column)})
            sets = {f"{ids[one]} / {ids[other]}": [one, other] for one, other in pairs}
        else:
            sets = {min(ids[item] for item in members): members for members in _connected(self._links(column))}
        self.add_sets(role, column.name, sets, column.title)

    def add_sets(self, role: str, name: str, sets: dict[str, list[int]], source: str) -> None:
        for label, members in sets.items():
            if role == "together":  # As a ring of requirements, it holds whatever the members' quantities.
                for item, other in zip(members, [*members[1:], members[0]], strict=True):
                    self.draft.requires[item] |= {other: None} if other != item else {}
            else:
                self.draft.instance.alternatives.append(self.draft.add_group(f"{name}: {label}", members, _ONLY_ONE))
        what = "packed all or none" if role == "together" else "of which at most one is packed"
        noun = "pair" if role == "conflicts" and all(len(members) == 2 for members in sets.values()) else "set"
        self.draft.say(f"{source} makes {counted(len(sets), noun)} of items {what}")

    def _names_sets(self, role: str, column: RuleColumn, told: bool) -> bool:
        """Tell whether the cells name sets, and not other items."""
        words = tokens(column.name)
        if words & _OF_OTHERS or (told and role == "conflicts"):
            return False
        cells = {row: text for row, text in column.texts() if not is_nothing(text)}
        names = [name for text in cells.values() for name in self.names.split(text)]
        known = [name for name in names if self.names.matching(name)]
        is_shared = any(count > 1 for count in Counter(map(plain, names)).values())
        if not known:
            return is_shared or told or bool(words & _OF_SETS)
        if not is_shared:
            return False
        if not all(len(name) == 1 or is_number(name) for name in known):
            return len(known) < len(names) and bool(words & _OF_SETS)
        # Sets called 1, 2 or A, B look just like ids.
        if told or words & _OF_SETS or (role == "conflicts" and "mutually" not in words):
            return told or bool(words & _OF_SETS)
        as_ids = flag_for("requires" if role == "together" else "conflicts", column.name)
        as_sets = flag_for("together" if role == "together" else "alternatives", column.name)
        raise FileError(
            f"in {column.title}, {quoted(known[0])} could name a set or an item; add {as_sets} if rows with the same "
            f"text belong together, or {as_ids} if the cells name other items"
        )

    def _by_name(self, column: RuleColumn) -> dict[str, list[int]]:
        cells = {row: text for row, text in column.texts() if not is_nothing(text)}
        whole = Counter(map(plain, cells.values()))
        sets: dict[str, dict[int, None]] = defaultdict(dict)
        spelt: dict[str, str] = {}
        for row, text in cells.items():
            if letters(text) in rules.YES - {"1", "x", "y", "t", "j"}:
                raise column.fault(row, f"is {quoted(text)}, which does not say with which items", "name them or a set")
            listed = pieces(text)
            # A comma may be part of a name.
            is_list = (
                re.search(r"[;|\n]", text) or any(plain(name) in whole for name in listed) or whole[plain(text)] < 2
            )
            for name in listed if is_list else [text]:
                sets[spelt.setdefault(plain(name), name)][self.owners[row]] = None
        if alone := [name for name, members in sets.items() if len(members) == 1]:
            others = Names("set", list(sets))
            for name in alone[:100]:
                if twin := others.look_alike(name):
                    row = next(row for row, text in cells.items() if plain(name) in plain(text))
                    raise column.fault(row, f"is the only {quoted(name)}", f"write {quoted(twin)} if you meant that")
            self.draft.instance.notes.append(
                f"in {column.title}, only one item has {', '.join(map(quoted, alone[:5]))}"
            )
        return {name: list(members) for name, members in sets.items() if len(members) > 1}


def _connected(links: Iterable[tuple[int, int]]) -> list[list[int]]:
    """Return the sets of items that links join, directly or through others."""
    sets: dict[int, list[int]] = {}
    for pair in links:
        small, large = sorted((sets.setdefault(item, [item]) for item in pair), key=len)
        if small is not large:
            large += small
            sets.update(dict.fromkeys(small, large))
    return sorted({id(members): sorted(members) for members in sets.values()}.values())


def check_marks(draft: Draft) -> None:
    """Refuse the marks that contradict each other in one row."""
    ids = draft.instance.item_ids
    for item, cell in draft.must.items():
        must = f"{cell} says that {quoted(ids[item])} must be packed"
        if item in draft.excluded:
            raise FileError(f"{must}, but {draft.excluded[item]} that it must not; correct one of them")
        if (count := draft.quantities.get(item)) in (0, MAX_COUNT):
            raise FileError(f"{must}, but its quantity is {'unlimited' if count else 0}; give the number that must be")
    if any(draft.quantities.get(item, 1) > 1 for item in draft.must):
        draft.say("every copy of an item that must be packed is packed")
