"""`Problem.curve`: what a problem would be worth if one of its knapsacks had another capacity."""

from array import array
from decimal import Decimal
from functools import cached_property

from knapengine.core.limits import NUMBER_LIMIT
from knapengine.core.quantities import Quantities, from_units, is_certified, to_units
from knapengine.errors import InputError
from knapengine.model.contents import Contents
from knapengine.model.draft import unknown_knapsack
from knapengine.model.ids import to_id
from knapengine.model.settings import read_epsilon
from knapengine.records import Id, Number, NumberLike
from knapengine.static.curve import PackedItems, Packings, ValueCurve
from knapengine.static.several.curve import Knapsacks, packings_of
from knapengine.static.work import Work

CURVE_EPSILON = Decimal("0.01")


def problem_curve(
    contents: Contents,
    epsilon: NumberLike = CURVE_EPSILON,
    knapsack: Id | None = None,
    max_capacity: NumberLike | None = None,
    work: Work | None = None,
) -> "ProblemCurve":
    """Return the value against the capacity of a knapsack, by default the largest, or of a first one if there is none.

    The pins and the other knapsacks' capacities stay as they are.
    """
    if contents.uses():
        raise InputError(
            "a problem with rules has no curve, since its packings depend on more than a size", "unsupported"
        )
    target = read_epsilon(epsilon)
    if knapsack is None:
        name = max(sorted(contents.capacities), key=contents.capacities.__getitem__, default=None)
    elif (name := to_id(knapsack, "knapsack")) not in contents.capacities:
        raise unknown_knapsack(name, "knapsack")
    limit = None if max_capacity is None else to_units(max_capacity, "max_capacity", signed=False)
    return ProblemCurve(contents, name, _packings(contents, name, target, limit, work or Work()), target, limit)


class ProblemCurve(ValueCurve):
    """The whole problem's value against the capacity of `knapsack`, from the size of the items pinned there on.

    Indices of items and of knapsacks follow the order of `Problem.state()`.
    """

    def __init__(
        self, contents: Contents, knapsack: str | None, packings: Packings, epsilon: int, limit: int | None
    ) -> None:
        def recipe() -> tuple[object, ...]:
            return problem_curve, (contents, self.epsilon, knapsack, self.max_capacity)

        super().__init__(packings, len(contents.item_ids), epsilon, limit, recipe)
        self.knapsack = knapsack
        self.min_capacity: Number = from_units(packings.function[0][0])
        self._contents = contents

    @cached_property
    def certified(self) -> bool:
        """Whether the value is proved to be within epsilon of the best at every capacity."""
        values, bound = self._function.ys, self._packings.bound
        return all(is_certified(value, bound(corner), self._epsilon) for corner, value in enumerate(values))

    def packing_at(self, capacity: NumberLike) -> dict[str, str | None]:
        """Return the packing that gives `curve(capacity)`, as each packed item's knapsack by the item's id."""
        packed = zip(_names(self._contents), self._packings.contents(self._corner(capacity)), strict=True)
        return {self._contents.item_ids[item]: name for name, items in packed for item in items}

    def _corner(self, capacity: NumberLike) -> int:
        corner = super()._corner(capacity)
        if corner < 0:
            pins = f"the items pinned to {self.knapsack!r} need {Decimal(self.min_capacity):f}"
            raise InputError(f"capacity is {capacity}, but {pins}; ask for that or more", field="capacity")
        return corner


def _names(contents: Contents) -> list[str | None]:
    return [*contents.capacities] or [None]


def _packings(contents: Contents, name: str | None, epsilon: int, limit: int | None, work: Work) -> Packings:
    """Take the pinned items out of their knapsacks, find the curve of the others, and put the pinned ones back."""
    sizes, values = Quantities(contents.sizes).to_units(), Quantities(contents.values).to_units()
    index_of = {knapsack: index for index, knapsack in enumerate(_names(contents))}
    places = [-1 if place is None else index_of[place] for place in contents.places]
    capacities = Quantities(contents.capacities.values()).to_units() or [0]
    pinned_ids = set(contents.pinned)
    rooms, varied = capacities.copy(), index_of[name]
    pinned, free = [], array("i")  # A tenth of the memory of a list.
    for item, id in enumerate(contents.item_ids):
        if id in pinned_ids:
            pinned.append(item)
            rooms[places[item]] -= sizes[item]
        elif values[item] > 0:
            free.append(item)
    work.interrupt()
    pinned_size = capacities[varied] - rooms[varied]
    end = max(0, (NUMBER_LIMIT - 1 if limit is None else limit) - pinned_size)
    pinned_value = sum(values[item] for item in pinned)
    pins = [(item, places[item]) for item in pinned]
    sizes, values, places = ([column[item] for item in free] for column in (sizes, values, places))
    found = packings_of(Knapsacks(sizes, values, places, rooms, varied, end), epsilon, work)

    def packed_items(corner: int) -> PackedItems:
        packed = [[free[at] for at in items] for items in found.contents(corner)]
        for item, place in pins:
            packed[place].append(item)
        return packed

    function = found.function.shift(pinned_size, pinned_value)
    return Packings(function, packed_items, lambda corner: pinned_value + found.bound(corner))
