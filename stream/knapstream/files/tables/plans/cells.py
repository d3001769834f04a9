"""Reads the cells of a rule's column: a yes or a no, the name of a group, or a list of ids."""

import re
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from functools import cached_property, lru_cache
from itertools import chain
from typing import NamedTuple

from knapstream.files.tables import rules
from knapstream.files.tables.plans.subject import plain
from knapstream.files.tables.rows import Table, as_text
from knapstream.files.tables.unread import flag_to_ignore
from knapstream.messages import FileError, quoted

SEPARATOR = re.compile(r"[,;|\n]")
_LOOSE_SEPARATORS = re.compile(r"(?i)(?:^|\s)(?:and|und|et)\s|[&+]"), re.compile(r"\s+")
_MARKER = re.compile(r"[0-9]+|\b[a-z]\b|\b[ivx]+\b")
_SEPARATORS_IN_A_NAME = 4
_MOST_COMPARED = 2_000  # Names, in the search for a slip.
_FAILED_FORMULA = re.compile(r"#(N/A|REF!|NAME\?|VALUE!|DIV/0!|NUM!|NULL!|SPILL!|NV|BEZUG!|WERT!)")
_NOT_A_MUST = re.compile(r"(should|could|won.?t)([ -]have)?|nice[ -]to[ -]have|discretionary|0([.,]0+)?")


class RuleColumn(NamedTuple):
    table: Table
    at: int
    place: str = ""  # Such as "sheet 'Rules', ", if it is not in the items' table.

    @property
    def name(self) -> str:
        return self.table.name(self.at)

    @property
    def title(self) -> str:
        return f"{self.place}{'column' if self.table.noun == 'row' else 'field'} {self.table.title(self.at)}"

    def fault(self, index: int, what: str, advice: str = "correct it") -> FileError:
        where = self.place + self.table.where(index, self.at)
        return FileError(f"{where} {what}; {advice}, or go on without the column with {flag_to_ignore(self.name)}")

    def cells(self) -> Iterator[tuple[int, object]]:
        """Yield the cells that are not empty, with the indices of their rows."""
        self.table.check_calculated([self.at])
        for index, cell in enumerate(self.table.shown(self.at)):
            if isinstance(cell, str) and _FAILED_FORMULA.fullmatch(cell):
                raise self.fault(index, f"is {quoted(cell)}, the result of a formula that failed")
            if cell not in ("", None, []):
                yield index, cell

    def texts(self) -> Iterator[tuple[int, str]]:
        """A JSON list gives its entries, one to a line."""
        for index, cell in self.cells():
            yield index, "\n".join(map(as_text, cell)) if isinstance(cell, list) else as_text(cell)

    def answers(self) -> dict[int, bool]:
        """Return the yes or no of each row that has one."""
        answers = {}
        for index, text in self.texts():
            if (answer := self.answer_in(text)) is not None:
                answers[index] = answer
            elif _word(text) not in rules.BLANK:
                raise self.fault(index, f"is {quoted(text)}, which is neither yes nor no")
        return answers

    def answer_in(self, text: str) -> bool | None:
        word = _word(text)
        if word in rules.YES | rules.MUST | rules.REQUIRED or word == plain(self.name):
            return True
        is_no = word in rules.NO or _NOT_A_MUST.fullmatch(word)
        return False if is_no and word not in rules.BLANK else None


def _word(text: str) -> str:
    return plain(text).rstrip(".!")


def is_nothing(text: str) -> bool:
    return plain(text) in rules.NO or text == "0"


def pieces(text: str) -> list[str]:
    """Split a list, which may be written as Python or JSON would."""
    return [piece for piece in map(_bare, SEPARATOR.split(text)) if piece]


@lru_cache(maxsize=4 * _MOST_COMPARED)
def letters(text: str) -> str:
    """Return what `I.T.` and `IT` share. `1.10` and `11.0` share nothing."""
    return re.sub(r"(?<![0-9])[ .\-_/']|[ .\-_/'](?![0-9])", "", plain(text))


def _bare(text: str) -> str:
    return text.strip("[]'\" \t")


def _spelling(text: str) -> str:
    """A spreadsheet turns `007` into 7, and pandas 7 into `7.0`."""
    number = re.fullmatch(r"#?0*([0-9]+)(\.0)?", text)
    return number[1] if number else plain(text)


class Names:
    """Finds items, knapsacks or categories by their ids, or else by any spelling or label that only one of them has."""

    def __init__(self, noun: str, ids: Sequence[str], *labels: Sequence[str], advice: str = "") -> None:
        """`ids` and `labels` are columns, with "" for none. `advice` adds to the message on an unknown name."""
        self._noun, self._ids, self._labels, self._advice = noun, ids, labels, advice

    @cached_property
    def _tiers(self) -> list[dict[str, list[int]]]:
        tiers: list[dict[str, list[int]]] = []
        for names in self._ids, *(map(_spelling, each) for each in (self._ids, *self._labels)):
            tiers.append({})
            for index, name in enumerate(names):
                if name:
                    tiers[-1].setdefault(name, []).append(index)
        return tiers

    def matching(self, text: str) -> list[int]:
        exact, *spelt = self._tiers
        return exact.get(text) or next(filter(None, (tier.get(_spelling(text)) for tier in spelt)), [])

    def split(self, text: str) -> list[str]:
        """Split a list into names, known or not. A known name may hold a comma, a space or an `and`."""
        if self.matching(text):
            return [text]
        if is_nothing(text):
            return []
        parts, names = re.split(f"({SEPARATOR.pattern})", text), []
        start = 0
        while start < len(parts):
            ends = range(min(len(parts), start + 2 * _SEPARATORS_IN_A_NAME + 1), start, -2)
            runs = ((end, "".join(parts[start:end])) for end in ends)
            spellings = ((end, name) for end, run in runs for name in (run.strip(), _bare(run)))
            end, name = next((found for found in spellings if self.matching(found[1])), (start + 1, ""))
            names += [name] if name else self._split_loosely(_bare(parts[start]))
            start = end + 1
        return names

    def _split_loosely(self, text: str) -> list[str]:
        for separator in _LOOSE_SEPARATORS:
            names = [name for name in map(_bare, separator.split(text)) if name]
            if all(map(self.matching, names)):
                return names
        return [text]

    def listed(self, column: RuleColumn, index: int, text: str) -> list[int]:
        """Return the indices of all that a cell names. An unknown name is refused, with its row."""
        return [self.one(column, index, name) for name in self.split(text)]

    def one(self, column: RuleColumn, index: int, name: str) -> int:
        found = self.matching(name)
        if len(found) == 1:
            return found[0]
        if found:
            raise column.fault(index, f"names {quoted(name)}, and so do {len(found)} {self._noun}s", "tell them apart")
        if re.search(r"(?i)\sor\s", name):
            raise column.fault(index, f"is {quoted(name)}, but a rule cannot choose among {self._noun}s", "name one")
        raise column.fault(index, f"names {quoted(name)}, but there is no such {self._noun}", self.advice_on(name))

    def advice_on(self, name: str) -> str:
        twin = self.look_alike(name)
        return f"write {quoted(twin)} if you meant that" if twin else f"correct it{self._advice}"

    def look_alike(self, name: str) -> str | None:
        """Return another name that a slip of the finger would make this one. `Phase 2` is no slip for `Phase 1`."""
        own, known = plain(name), self._by_spelling
        if twin := next((text for text in known if text != own and letters(text) == letters(own)), None):
            return known[twin]
        near = (text for text in known if abs(len(text) - len(own)) <= 1 and len(own) > 3)
        others = [text for text in near if _MARKER.sub("", text) != _MARKER.sub("", own)]
        return next((known[text] for text in get_close_matches(own, others, 1, 0.85)), None)

    @cached_property
    def _by_spelling(self) -> dict[str, str]:
        texts = chain.from_iterable(names[:_MOST_COMPARED] for names in (self._ids, *self._labels))
        return {plain(text): text for text in texts if text}
