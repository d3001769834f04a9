"""The plain values that a Problem takes and gives."""

from decimal import Decimal
from fractions import Fraction
from typing import Literal, NamedTuple, SupportsFloat, SupportsIndex, TypeAlias

Number: TypeAlias = int | Decimal
NumberLike: TypeAlias = int | float | Decimal | Fraction | str | SupportsFloat
Id: TypeAlias = str | SupportsIndex
Reason: TypeAlias = Literal["admitted", "removed", "no_room", "pinned", "preempted", "reoptimized"]


class Move(NamedTuple):
    """An item changed place. None stands for "not packed"."""

    item: str
    source: str | None
    target: str | None
    reason: Reason


class Item(NamedTuple):
    size: Number
    value: Number
    knapsack: str | None
    pinned: bool


class Knapsack(NamedTuple):
    capacity: Number
    used: Number


class Quote(NamedTuple):
    """A new item of the quoted size that is worth `value` or more gets in. `value` is None if none can."""

    value: Number | None
    knapsack: str | None
    displaced: tuple[str, ...]


class Waiting(NamedTuple):
    """Why an item is not packed, as a stable code and as a sentence, and what would get it in."""

    reason: Literal["no_value", "no_knapsack", "too_large", "pinned_out", "outbid", "not_chosen"]
    explanation: str
    quote: Quote | None


class State(NamedTuple):
    """All that a Problem needs to go on without moving an item. The four item columns have one length."""

    epsilon: Number
    algorithm: str
    preempt_factor: Number
    bound: Number
    capacities: dict[str, Number]
    item_ids: list[str]
    sizes: list[Number]
    values: list[Number]
    places: list[str | None]
    pinned: list[str]
