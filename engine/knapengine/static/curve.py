"""`value_curve`: the best value at every capacity at once."""

from bisect import bisect_left
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING

from knapengine.core.quantities import UNITS, Quantities, from_units, to_units
from knapengine.errors import InputError
from knapengine.records import Number, NumberLike
from knapengine.static.inputs import read_epsilon, read_items
from knapengine.static.solution import Solution

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

NO_LIMIT = 1 << 126


def value_curve(
    sizes: Iterable[NumberLike],
    values: Iterable[NumberLike],
    epsilon: NumberLike = 0.01,
    method: str = "auto",
    max_capacity: NumberLike | None = None,
) -> "ValueCurve":
    """Approximate the best value against capacity, for one knapsack, up to `max_capacity` if that is given.

    Guarantee: at every capacity, (1 - epsilon) * optimum <= curve(capacity) <= optimum.

    >>> curve = value_curve(sizes=[5, 4, 3], values=[10, 7, 6])
    >>> curve(7), curve.items_at(7), curve.capacity_for(15)
    (13, [1, 2], 8)
    """
    target = read_epsilon(epsilon, method)
    limit = None if max_capacity is None else to_units(max_capacity, "max_capacity", signed=False)
    return ValueCurve(*read_items(sizes, values), target, method, limit)


class ValueCurve:
    """A rising step function from capacity to value. Each breakpoint is the true size and value of a packing."""

    def __init__(
        self,
        sizes: Quantities,
        values: Quantities,
        epsilon: int,
        method: str = "auto",
        max_capacity: int | None = None,
    ) -> None:
        """Compute the curve from checked input, in units."""
        from knapengine.static.curves.methods import profile_of, whole_table

        self.epsilon: Number = from_units(epsilon)
        self.max_capacity: Number | None = None if max_capacity is None else from_units(max_capacity)
        self._limit = NO_LIMIT if max_capacity is None else max_capacity
        whole = whole_table(sizes, values, self._limit)
        self._profile, self._exact = profile_of(whole, epsilon, method)
        self._function = self._profile.function
        self._table, self._size_unit = whole.table, whole.table.size_unit
        self._item_count, self._epsilon = len(sizes), epsilon
        self._input = sizes, values, epsilon, method, max_capacity

    def __call__(self, capacity: NumberLike) -> Number:
        """Return a value that fits `capacity`, and is at least 1 - epsilon of the best that does."""
        return from_units(self._function[self._corner(capacity)][1])

    def bound(self, capacity: NumberLike) -> Number:
        """Return a value that no packing within `capacity` exceeds."""
        return from_units(self._bound(self._corner(capacity)))

    def items_at(self, capacity: NumberLike) -> list[int]:
        """Return the rising indices of the items that give `curve(capacity)`."""
        return self._items(self._corner(capacity))

    def solution(self, capacity: NumberLike) -> Solution:
        """Return the packing behind `curve(capacity)`, with its bound."""
        corner = self._corner(capacity)
        value, bound = self._function[corner][1], self._bound(corner)
        return Solution(self._item_count, [self._items(corner)], value, bound, self._epsilon)

    def capacity_for(self, value: NumberLike) -> Number | None:
        """Return the least capacity at which the curve reaches `value`, or None if it never does.

        No smaller capacity holds value / (1 - epsilon).
        """
        corner = bisect_left(range(len(self._function)), to_units(value, "value"), key=lambda at: self._function[at][1])
        return from_units(self._function[corner][0] * self._size_unit) if corner < len(self._function) else None

    @cached_property
    def breakpoints(self) -> list[tuple[Number, Number]]:
        """The pairs (capacity, value) at which the curve steps up, from capacity 0 on."""
        return [(from_units(x * self._size_unit), from_units(y)) for x, y in self._function]

    def to_numpy(self) -> tuple["NDArray[np.float64]", "NDArray[np.float64]"]:
        """Return the capacities and the values of the breakpoints, each as its nearest float."""
        import numpy as np

        capacities = np.array([x * self._size_unit / UNITS for x in self._function.xs])
        return capacities, np.array([y / UNITS for y in self._function.ys])

    def __repr__(self) -> str:
        end = from_units(self._function[-1][1])
        return f"<ValueCurve: up to a value of {end}, breakpoints {len(self._function)}, epsilon {self.epsilon}>"

    def __reduce__(self) -> tuple[object, ...]:
        """Store the input, and compute again on loading: the tables that name the items can be far larger."""
        sizes, values, *options = self._input
        return _computed_again, (sizes.to_units(), values.to_units(), *options)

    def _corner(self, capacity: NumberLike) -> int:
        units = to_units(capacity, "capacity", signed=False)
        if units > self._limit:
            message = f"capacity is {capacity}, but this curve ends at {self.max_capacity}; raise max_capacity"
            raise InputError(message, field="capacity")
        return self._function.index(units // self._size_unit)

    def _items(self, corner: int) -> list[int]:
        return sorted(self._table.origins[self._profile.items(corner)].tolist())

    def _bound(self, corner: int) -> int:
        value = self._function[corner][1]
        return value if self._exact else self._table.bound_from(value, self._epsilon)


def _computed_again(sizes: list[int], values: list[int], epsilon: int, method: str, limit: int | None) -> ValueCurve:
    return ValueCurve(Quantities.of_units(sizes), Quantities.of_units(values), epsilon, method, limit)
