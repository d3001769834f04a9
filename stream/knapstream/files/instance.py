"""What a file holds once it is read, and the choices that settle how it is read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from msgspec import field

from knapengine.records import Number
from knapengine.static.plans.plan import Plan
from knapstream.messages import FileError, counted, quoted
from knapstream.wire.events import Step

DecimalMark: TypeAlias = Literal["point", "comma"]


@dataclass(frozen=True)
class Choices:
    """Each field is the command-line flag of the same name. None leaves the matter to the file's content."""

    capacity: tuple[str, ...] = ()
    knapsacks: str | None = None
    id_column: str | None = None
    size_column: str | None = None
    further_sizes: tuple[str, ...] = ()  # From a repeated --size-column.
    value_column: str | None = None
    value_each: Number | None = None
    capacity_column: str | None = None
    knapsack_id_column: str | None = None
    must_have_column: tuple[str, ...] = ()
    excluded_column: tuple[str, ...] = ()
    requires_column: tuple[str, ...] = ()
    alternatives_column: tuple[str, ...] = ()
    conflicts_column: tuple[str, ...] = ()
    together_column: tuple[str, ...] = ()
    quantity_column: tuple[str, ...] = ()
    allowed_column: tuple[str, ...] = ()
    priority_column: tuple[str, ...] = ()
    label_column: tuple[str, ...] = ()
    cap: tuple[str, ...] = ()
    caps: str | None = None
    instance: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: DecimalMark | None = None
    skip_row: tuple[int, ...] = ()
    totals: Literal["skip", "keep"] | None = None
    repeated_ids: Literal["number", "first", "last"] | None = None
    skip_unusable: bool = False
    empty_as_zero: bool = False
    ignore: tuple[str, ...] = ()
    no_size_limit: bool = False
    is_listing: bool = False  # From `send --sync`. The table may then be empty, and require items that have ended.

    @property
    def gives_knapsacks(self) -> bool:
        """If so, the file's own knapsacks are not read."""
        return bool(self.capacity or self.knapsacks)


class InputColumn(NamedTuple):
    """A column of the items' table, kept for the output."""

    name: str
    role: Literal["id", "name", "size", "value", "other"]
    cells: Sequence[object]  # For each item. Sizes and values are the numbers that were read.
    formats: Sequence[str | None] = ()  # In a workbook, each cell's number format.


class Instance(Plan, kw_only=True):
    """One knapsack problem, with what its file says beside the contents. Ids are distinct."""

    capacities: dict[str, Number] = field(default_factory=dict)
    places: list[str | None] = field(default_factory=list)
    pinned: list[str] = field(default_factory=list)
    origin: str  # The format, and the columns used, in words.
    labels: list[str] | None = None  # Names to show beside the ids.
    notes: list[str] = field(default_factory=list)  # What the user should know, such as what was not read.
    is_replayed: bool = False  # The file holds updates, and this is what they leave.
    name: str | None = None  # In a file that can hold several.
    decimal: DecimalMark | None = None  # How the file writes numbers, if it shows that.
    size_unit: str = ""
    rules_read: list[str] = field(default_factory=list)  # Which column, sheet or key was taken as which rule.
    input_columns: list[InputColumn] = field(default_factory=list)  # If the items come from a table.
    capacity_hint: str = ""  # A column that was not read, and may hold capacities.

    def __post_init__(self) -> None:
        self.places = self.places or [None] * len(self.item_ids)

    def extent(self) -> str:
        return counted(len(self.item_ids), "item")

    def updates(self) -> list[Step]:
        """Return the updates that build this problem."""
        from knapstream.files.listing import as_updates  # It loads the solvers, which few commands need.

        return as_updates(self)


def counting_ids(count: int) -> list[str]:
    """Ids for things that the file does not name."""
    return [str(number) for number in range(1, count + 1)]


def knapsack_ids(count: int) -> list[str]:
    return [f"knapsack-{number}" for number in counting_ids(count)]


def name_knapsacks(capacities: list[Number]) -> dict[str, Number]:
    return dict(zip(knapsack_ids(len(capacities)), capacities, strict=True))


def pick(names: Sequence[str], wanted: str, flag: str) -> int:
    """Return the index of the name wanted, which may also be a number that counts from 1."""
    for same in (names, [name.casefold() for name in names], [str(number + 1) for number in range(len(names))]):
        for spelling in (wanted, wanted.casefold()):
            if spelling in same:
                return same.index(spelling)
    shown = ", ".join(quoted(name) for name in names[:5]) + (", ..." if len(names) > 5 else "")
    raise FileError(f"{flag} {quoted(wanted)} is not there; give a number from 1 to {len(names)}, or one of {shown}")
