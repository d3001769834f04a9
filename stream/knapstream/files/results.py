"""A solved file, for people (a table), for programs (JSON) and for spreadsheets (CSV)."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, Decimal, localcontext
from functools import cached_property

from rich.cells import cell_len, set_cell_size

from knapengine.records import Number
from knapengine.static.solution import Solution
from knapstream.codec import encode_json
from knapstream.exact import EXACT, spelt, tidy
from knapstream.files.instance import Instance
from knapstream.files.messages import grouped, printable

ROWS_SHOWN = 25
_WIDEST_TEXT = 66
_FORMULA_START = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n]")


@dataclass
class Result:
    instance: Instance
    solution: Solution

    @cached_property
    def places(self) -> list[str | None]:
        """Each item's knapsack."""
        names = list(self.instance.capacities)
        return [None if index is None else names[index] for index in self.solution.assignment]

    @cached_property
    def loads(self) -> dict[str, tuple[int, Number, Number]]:
        """Each knapsack's count of items, their size and their value."""
        loads = {}
        for index, name in enumerate(self.instance.capacities):
            items = self.solution.items_in(index)
            loads[name] = len(items), _total(self.instance.sizes, items), _total(self.instance.values, items)
        return loads


def as_json(result: Result) -> bytes:
    instance, solution = result.instance, result.solution
    placed = list(zip(instance.ids, result.places, strict=True))
    knapsacks = {name: {"capacity": room, "used": result.loads[name][1]} for name, room in instance.capacities.items()}
    return encode_json(
        {
            "value": solution.value,
            "bound": solution.bound,
            "certified": solution.certified,
            "packing": {id: place for id, place in placed if place is not None},
            "left_out": [id for id, place in placed if place is None],
            "knapsacks": knapsacks,
            "notes": instance.notes,
        }
    )


def as_csv(result: Result) -> str:
    """One row for each item, in the file's order. A spreadsheet that opens it runs no id as a formula."""
    instance = result.instance
    table: dict[str, Iterable[object]] = {
        "id": map(inert, instance.ids),
        "name": map(inert, instance.labels or ()),
        "size": map(_Digits, instance.sizes),
        "value": map(_Digits, instance.values),
        "knapsack": (inert(place or "") for place in result.places),
    }
    if instance.labels is None:
        del table["name"]
    return csv_text(table)


def csv_text(table: Mapping[str, Iterable[object]]) -> str:
    """Write columns under their titles. Pass users' texts through `inert` first."""
    out = io.StringIO()
    out.write(",".join(table) + "\r\n")
    # Quoting every text keeps `a;=1+1` in one cell where the list separator is a semicolon.
    csv.writer(out, quoting=csv.QUOTE_NONNUMERIC).writerows(zip(*table.values(), strict=True))
    text = out.getvalue()
    return text if text.isascii() else "\ufeff" + text  # Without the mark, Excel does not expect UTF-8.


class _Digits(Decimal):
    """A number that the csv module writes without quotes or an exponent."""

    def __str__(self) -> str:
        return spelt(Decimal(self))


def inert(text: str) -> str:
    return "'" + text if _FORMULA_START.match(text) else text


def as_table(result: Result, limit: int | None = ROWS_SHOWN) -> str:
    """List the packed items, those left out and the knapsacks, at most `limit` of each, and end with the verdict."""
    instance = result.instance
    packed = [index for index, place in enumerate(result.places) if place is not None]
    left_out = [index for index, place in enumerate(result.places) if place is None]
    largest = max(instance.capacities.values(), default=0)

    def why(index: int) -> str:
        return (
            "no value" if instance.values[index] <= 0 else "too large" if instance.sizes[index] > largest else "no room"
        )

    def items(title: str, indices: list[int], last: str | None) -> Iterator[str]:
        size, value = _total(instance.sizes, indices), _total(instance.values, indices)
        yield f"{title}: {len(indices):,} of {len(instance.ids):,} items, size {grouped(size)}, value {grouped(value)}"
        shown = indices if limit is None or len(indices) <= limit else _most_valuable(instance, indices, limit)
        table: dict[str, Sequence[str | Number]] = {"id": [instance.ids[index] for index in shown]}
        if instance.labels is not None:
            table["name"] = [instance.labels[index] for index in shown]
        table["size"] = [instance.sizes[index] for index in shown]
        table["value"] = [instance.values[index] for index in shown]
        if last:
            table[last] = [result.places[index] or why(index) for index in shown]
        yield from _aligned(table, len(indices) - len(shown), " of no greater value")

    names = list(instance.capacities)[:limit]
    knapsacks: dict[str, Sequence[str | Number]] = {
        "id": names,
        "capacity": [instance.capacities[name] for name in names],
        "used": [result.loads[name][1] for name in names],
        "items": [result.loads[name][0] for name in names],
        "value": [result.loads[name][2] for name in names],
    }
    lines = [
        *items("Packed", packed, "knapsack" if len(instance.capacities) > 1 else None),
        *items("Left out", left_out, "why"),
        f"Knapsacks: {len(instance.capacities):,}",
        *_aligned(knapsacks, len(instance.capacities) - len(names)),
        verdict(result.solution),
    ]
    return "\n".join(lines)


def verdict(solution: Solution) -> str:
    value, bound = solution.value, solution.bound
    if value == bound:
        return f"Value {grouped(value)}, which is optimal."
    with localcontext(prec=2, rounding=ROUND_CEILING):
        gap = format((Decimal(bound) - value) * 100 / bound, "f")
    near = f"Value {grouped(value)}, within {gap}% of the optimum: no packing is worth more than {grouped(bound)}."
    return near if solution.certified else f"{near} Not certified: that gap is wider than epsilon."


def _total(numbers: Sequence[Number], indices: Sequence[int]) -> Number:
    with localcontext(EXACT):
        return tidy(sum(numbers[index] for index in indices))


def _most_valuable(instance: Instance, indices: list[int], count: int) -> list[int]:
    return sorted(indices, key=instance.values.__getitem__, reverse=True)[:count]


def _aligned(table: dict[str, Sequence[str | Number]], hidden: int, which: str = "") -> Iterator[str]:
    if table["id"]:
        for row in zip(*(_padded(title, cells) for title, cells in table.items()), strict=True):
            yield ("  " + "  ".join(row)).rstrip()
    if hidden:
        yield f"  and {hidden:,} more{which}; --all lists them"
    yield ""


def _padded(title: str, cells: Sequence[str | Number]) -> list[str]:
    if isinstance(cells[0], str):
        texts = [title, *(printable(str(cell)) for cell in cells)]
        width = max(map(cell_len, texts))
        width = min(width, _WIDEST_TEXT) if title == "name" else width
        return [
            set_cell_size(text, width) if cell_len(text) <= width else set_cell_size(text, width - 3) + "..."
            for text in texts
        ]
    numbers = [Decimal(cell) for cell in cells]
    places = max(-int(number.as_tuple().exponent) for number in numbers)
    texts = [title, *(f"{number:,.{places}f}" for number in numbers)]
    width = max(map(len, texts))
    return [text.rjust(width) for text in texts]
