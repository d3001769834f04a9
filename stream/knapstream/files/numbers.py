"""Numbers as people write them: `1.234,5`, `$1,200`, `12 kg`, `(30)`. One that reads two ways is refused."""

import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import NamedTuple

from knapengine.core.quantities import from_units, to_units
from knapengine.errors import InputError
from knapengine.records import Number
from knapstream.files.instance import DecimalMark
from knapstream.files.messages import FileError, quoted
from knapstream.files.units import unit_called

_PLAIN = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,4})?")
_WRITTEN = re.compile(
    r"(?P<sign>[+-]?) ?(?P<before>[^\d\s.,+-]+\.(?= )|[^\d\s.,+-]*) ?(?P<late_sign>-?)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?\.?)(?P<exponent>[eE][+-]?[0-9]{1,4})?(?:[.,]-)? ?(?P<after>\D*)"
)
_GROUPED = r"[1-9][0-9]{{0,2}}(?:{0}[0-9]{{3}})+|[1-9][0-9]?(?:{0}[0-9]{{2}})+{0}[0-9]{{3}}"  # 1,234,567 or 12,34,567
_DIGITS: dict[DecimalMark, re.Pattern[str]] = {
    "point": re.compile(rf"""(?P<whole>[0-9]*|{_GROUPED.format("[,' ]")})(?:\.(?P<fraction>[0-9]*))?"""),
    "comma": re.compile(rf"""(?P<whole>[0-9]*|{_GROUPED.format("[.' ]")})(?:,(?P<fraction>[0-9]+))?"""),
}
_SAME_AS = {0xFF01 + offset: 0x21 + offset for offset in range(94)} | str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-", "\u2019": "'", "\u200e": None, "\u200f": None}
)


class Column(NamedTuple):
    """Cells that should be numbers. `where` names the cell at an index, for messages."""

    cells: Sequence[object]
    where: Callable[[int], str]
    signed: bool = False
    mend: Callable[[int], str] = lambda _: "correct it"


class Numbers(NamedTuple):
    columns: list[list[Number]]
    units: list[str]  # Each column's, or "".
    decimal: DecimalMark | None  # The mark that the columns use, if any shows it.


class _Reading(NamedTuple):
    """What a text means under each decimal mark; None where it is no number under that mark."""

    point: Decimal | None
    comma: Decimal | None
    unit: str = ""


def is_number(cell: object) -> bool:
    if isinstance(cell, str):
        return _readings(cell) is not None
    return isinstance(cell, int | float | Decimal) and not isinstance(cell, bool)


def read_columns(
    columns: Sequence[Column], decimal: DecimalMark | None = None, *, plain_points: bool = True
) -> Numbers:
    """Read columns that belong together.

    `1,234` and `1.234` read two ways. `decimal` settles them; else the column's other cells do, else the other
    columns. Failing that, a bare `1.234` has a decimal point if `plain_points`, and anything else is refused.
    """
    readings = [_read_texts(column, decimal) for column in columns]
    marks = [decimal or _mark_shown(column, found) for column, found in zip(columns, readings, strict=True)]
    shown = {mark for mark in marks if mark}
    common = shown.pop() if len(shown) == 1 else None
    numbers, units = [], []
    for column, found, mark in zip(columns, readings, marks, strict=True):
        units.append(_only_unit(column, found))
        cells = list(column.cells)
        for index, reading in found.items():
            cells[index] = _choose(column, index, reading, mark or common, plain_points)
        numbers.append(_exact(column, cells))
    return Numbers(numbers, units, common)


def read_flag(text: str, flag: str, decimal: DecimalMark | None, beside: DecimalMark | None = None) -> Number:
    """Read a number typed on the command line, `beside` a file that has shown its decimal mark."""
    if "," in text and decimal is None:  # It may be a thousands separator, a decimal mark or a list.
        raise FileError(
            f"{flag} {quoted(text)} has a comma; write it like 1234.5, repeating the flag for each number, "
            "or say what the comma is with --decimal point or --decimal comma"
        )
    reading = _readings(text)
    mark = "point" if reading and reading.comma is None and "," not in text else decimal
    return read_columns([Column([text], lambda _: flag)], mark, plain_points=beside != "comma").columns[0][0]


def unit_of(text: str) -> str:
    reading = _readings(text)
    return reading.unit if reading else ""


def _readings(text: str) -> _Reading | None:
    if _PLAIN.fullmatch(text) and "." in text and text[-4:-3] != ".":
        return _Reading(Decimal(text), None)
    text = text.translate(_SAME_AS).strip()
    if text.startswith("(") and text.endswith(")"):  # An accountant's minus.
        text = "-" + text[1:-1].strip()
    match = _WRITTEN.fullmatch(text)
    if not match or (match["before"] and match["after"]) or (match["sign"] and match["late_sign"]):
        return None
    beside = match["before"] or match["after"]
    unit = beside and unit_called(beside)
    if beside and not unit:
        return None

    def under(mark: DecimalMark) -> Decimal | None:
        parts = _DIGITS[mark].fullmatch(match["digits"])
        if not parts:
            return None
        whole = re.sub(r"\D", "", parts["whole"]) or "0"
        return Decimal(f"{match['sign']}{match['late_sign']}{whole}.{parts['fraction'] or ''}{match['exponent'] or ''}")

    reading = _Reading(under("point"), under("comma"), unit)
    return None if reading.point is None and reading.comma is None else reading


def _read_texts(column: Column, decimal: DecimalMark | None) -> dict[int, _Reading]:
    """Read the text cells that the engine could not, or might misread."""
    found: dict[int, _Reading] = {}
    cells = column.cells
    all_plain = decimal != "comma" and all(isinstance(cell, str) and _PLAIN.fullmatch(cell) for cell in cells)
    for index, cell in enumerate(cells):
        if isinstance(cell, str) and not (cell.isdigit() and cell.isascii()):
            reading = _readings(cell)
            if reading is None:
                raise _no_number(column, index)
            found[index] = reading
            if all_plain and reading.comma is None:  # This one proves that points are decimal.
                break
    return found


def _mark_shown(column: Column, found: dict[int, _Reading]) -> DecimalMark | None:
    point = next((index for index, reading in found.items() if reading.comma is None), None)
    comma = next((index for index, reading in found.items() if reading.point is None), None)
    if point is not None and comma is not None:
        raise FileError(
            f"{column.where(comma)} is {quoted(column.cells[comma])}, written for a decimal comma, but "
            f"{column.where(point)} is {quoted(column.cells[point])}, written for a decimal point; write them alike"
        )
    return "point" if point is not None else "comma" if comma is not None else None


def _only_unit(column: Column, found: dict[int, _Reading]) -> str:
    first_with: dict[str, int] = {}
    for index, reading in found.items():
        if reading.unit:
            first_with.setdefault(reading.unit, index)
    if len(first_with) > 1:
        one, other, *_ = first_with.values()
        raise FileError(
            f"{column.where(other)} is {quoted(column.cells[other])} but {column.where(one)} is "
            f"{quoted(column.cells[one])}; convert the column to one unit"
        )
    return next(iter(first_with), "")


def _choose(column: Column, index: int, reading: _Reading, mark: DecimalMark | None, plain_points: bool) -> Decimal:
    text = str(column.cells[index])
    if mark is None and reading.point != reading.comma and not (plain_points and _PLAIN.fullmatch(text)):
        raise FileError(
            f"{column.where(index)} is {quoted(text)}, which is {reading.point} with --decimal point "
            f"and {reading.comma} with --decimal comma; give one of them"
        )
    number = reading.comma if mark == "comma" else reading.point
    if number is None:
        raise FileError(f"{column.where(index)} is {quoted(text)}, which is no number with --decimal {mark}")
    return number


def _exact(column: Column, cells: list[object]) -> list[Number]:
    """Hold each number to the engine's limits."""
    numbers: list[Number] = []
    for index, cell in enumerate(cells):
        if isinstance(cell, str) and len(cell) < 20 and cell.isdigit():
            numbers.append(int(cell))
            continue
        try:
            numbers.append(from_units(to_units(cell, "", column.signed)))
        except InputError as error:
            if error.code == "not_a_number":
                raise _no_number(column, index) from None
            raise FileError(f"{column.where(index)}{error}") from None
    return numbers


def _no_number(column: Column, index: int) -> FileError:
    cell = column.cells[index]
    found = "is empty" if cell in ("", None) else f"is {quoted(cell)}, which is not a number"
    return FileError(f"{column.where(index)} {found}; {column.mend(index)}")
